"""A progress bar on standard error that appears only when the work takes a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE_S = 0.5


@contextmanager
def progress_bar(label: str, quiet: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done."""
    started_s, bar = time.monotonic(), None

    def show(done: float) -> None:
        nonlocal bar
        if bar is None and not quiet and time.monotonic() - started_s > _PATIENCE_S:
            from tqdm import tqdm

            # A log file gets a line now and then, not ten a second.
            interval_s = 0.1 if sys.stderr.isatty() else 10.0
            layout = label + " {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
            options = {
                "leave": False,
                "mininterval": interval_s,
                "miniters": 0,
                "bar_format": layout,
            }
            bar = stack.enter_context(tqdm(total=1.0, initial=done, **options))
        if bar is not None:
            bar.update(done - bar.n)

    with ExitStack() as stack:
        yield show

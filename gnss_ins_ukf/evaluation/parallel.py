"""Run independent jobs on local cores or a Dask cluster, so that one failure costs one job."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from gnss_ins_ukf.errors import InputError, require

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60


def run_all(
    function: Callable[[Job], Result], jobs: Sequence[Job], processes: int = -1, scheduler: str = ""
) -> Iterator[tuple[int, Result | str]]:
    """Yield each job's index with its result, or with the text of its failure.

    `processes` is -1 for every core. `scheduler` is a Dask scheduler's address.
    """
    if scheduler:
        return _on_cluster(function, jobs, scheduler)
    if processes == 1 or len(jobs) == 1:
        return enumerate(_guarded(function, job) for job in jobs)
    return _on_local_cores(function, jobs, processes)


def _describe(error: BaseException) -> str:
    plain = isinstance(error, InputError | OSError)
    return " ".join((str(error) if plain else f"{type(error).__name__}: {error}").split())


def _guarded(function: Callable[[Job], Result], job: Job) -> Result | str:
    try:
        return function(job)
    except Exception as error:
        return _describe(error)


def _on_local_cores(
    function: Callable[[Job], Result], jobs: Sequence[Job], processes: int
) -> Iterator[tuple[int, Result | str]]:
    joblib = require("joblib", "compare")

    def start(batch: Sequence[Job]) -> Any:
        pool = joblib.Parallel(processes, return_as="generator", batch_size=1, max_nbytes=None)
        return pool(joblib.delayed(_guarded)(function, job) for job in batch)

    done = 0
    while done < len(jobs):
        try:
            for result in start(jobs[done:]):
                yield done, result
                done += 1
        except BrokenExecutor:
            # A dead process takes the pool with it. Running the next job alone shows whose it was.
            try:
                (result,) = start(jobs[done : done + 1])
            except BrokenExecutor:
                result = "its process died, perhaps for lack of memory"
            yield done, result
            done += 1


def _on_cluster(
    function: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str
) -> Iterator[tuple[int, Result | str]]:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except (TimeoutError, distributed.TimeoutError):
            raise InputError(f"the Dask cluster at {scheduler} has no workers") from None
        futures = {
            client.submit(_guarded, function, job, pure=False): index
            for index, job in enumerate(jobs)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # A worker died, or lacks this package.
                result = _describe(error)
            yield futures[future], result

"""One recording from whichever inputs were named: files or a bag."""

from collections.abc import Callable, Sequence
from pathlib import Path

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.recording import Recording, open_recording


def open_inputs(
    config: Config,
    *,
    imu: Path | str | None = None,
    gnss: Path | str | None = None,
    nav: Sequence[Path | str] = (),
    wheel: Path | str | None = None,
    bag: Path | str | None = None,
    topics: Sequence[str] = (),
    progress: Callable[[float], object] | None = None,
) -> Recording:
    """A bag's recording has a `config` of its own, with the offsets from its transforms."""
    nav = [*config.receiver.nav_files, *nav]
    if bag:
        if imu or gnss or wheel:
            raise InputError(
                "--bag stands in place of --imu, --gnss and --wheel: give one or the other"
            )
        from gnss_ins_ukf.formats.bags.reader import open_bag

        return open_bag(bag, config, topics, nav, progress)
    if topics:
        raise InputError("--topic chooses among the topics of a bag, so it needs --bag")
    if not (imu and gnss):
        raise InputError("give both --imu and --gnss, or --bag")
    return open_recording(config, imu, gnss, nav, wheel, progress)

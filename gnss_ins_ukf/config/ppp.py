"""Settings of precise point positioning."""

from dataclasses import dataclass

from gnss_ins_ukf.config.schema import setting


@dataclass(frozen=True)
class PppSettings:
    sp3: tuple[str, ...] = setting((), "SP3 orbit files; --sp3 adds to them.")
    clk: tuple[str, ...] = setting((), "Clock RINEX files; with none, the SP3 clocks serve.")
    antex: tuple[str, ...] = setting((), "ANTEX files, for the satellites and the receiver.")
    blq: str = setting("", "A BLQ ocean loading file; its nearest station within 50 km is used.")
    bias: str = setting("", "A Bias-SINEX file of code biases.")
    antenna: str = setting(
        "", "The receiver antenna's IGS name and radome; empty for the RINEX header's."
    )
    troposphere_walk: float = setting(
        1e-4, "Random walk of the wet zenith delay.", "m/√s", minimum=1e-7, maximum=0.1
    )

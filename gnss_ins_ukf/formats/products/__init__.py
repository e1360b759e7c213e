"""Readers of precise products: SP3, clock RINEX, ANTEX, BLQ and Bias-SINEX."""

from collections.abc import Iterable
from pathlib import Path

from gnss_ins_ukf.config.ppp import PppSettings
from gnss_ins_ukf.formats.products.antex import read_antex
from gnss_ins_ukf.formats.products.bias_sinex import read_biases
from gnss_ins_ukf.formats.products.blq import read_blq
from gnss_ins_ukf.formats.products.clock_rinex import read_clocks
from gnss_ins_ukf.formats.products.sp3 import read_sp3
from gnss_ins_ukf.gnss.precise import PreciseProducts
from gnss_ins_ukf.gnss.precise.antennas import Antennas
from gnss_ins_ukf.gnss.precise.biases import CodeBiases
from gnss_ins_ukf.gnss.precise.series import PreciseClocks, PreciseOrbits

__all__ = ["load_configured_products", "load_products"]


def load_products(
    sp3: Iterable[Path | str] = (),
    clk: Iterable[Path | str] = (),
    antex: Iterable[Path | str] = (),
    blq: Path | str | None = None,
    bias: Path | str | None = None,
) -> PreciseProducts:
    """Read product files, compressed or not, given in any order."""
    orbit_files = [read_sp3(path) for path in sp3]
    return PreciseProducts(
        PreciseOrbits([orbits for orbits, _ in orbit_files]),
        PreciseClocks([read_clocks(path) for path in clk]),
        PreciseClocks([clocks for _, clocks in orbit_files]),
        Antennas(antenna for path in antex for antenna in read_antex(path)),
        CodeBiases(read_biases(bias) if bias else ()),
        tuple(read_blq(blq)) if blq else (),
    )


def load_configured_products(
    ppp: PppSettings,
    sp3: Iterable[Path | str] = (),
    clk: Iterable[Path | str] = (),
    antex: Iterable[Path | str] = (),
    blq: Path | str | None = None,
    bias: Path | str | None = None,
) -> PreciseProducts:
    """Read the files that the settings name, and those given. `blq` and `bias` replace theirs."""
    return load_products(
        [*ppp.sp3, *sp3], [*ppp.clk, *clk], [*ppp.antex, *antex], blq or ppp.blq, bias or ppp.bias
    )

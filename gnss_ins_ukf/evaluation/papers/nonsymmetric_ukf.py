"""The non-symmetric UKF: a car through partial outages, and the choice of its two spreads."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from gnss_ins_ukf.evaluation.comparison import INSIDE_ELLIPSE, UPDATE_COST, Column
from gnss_ins_ukf.evaluation.papers import nonlinear
from gnss_ins_ukf.evaluation.papers.experiment import PLAIN_TUNING, Case, Experiment, tow_after
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario

_OUTAGE_S, _PERIOD_S = 60.0, 120.0
_SPREADS = (0.5, 0.75, 1.0, 1.5)
_FIRST_TUNING_SEED = 1000  # The spreads are not chosen on the runs that judge them.
_WORST_3D = Column("outage_3d_max_mean", "Mean worst 3D error in outage (m)")


def _drive(seed: int, satellites: int, outages: int) -> Case:
    gnss = GnssModel(rate_hz=1.0, systems=("gps",), dual_frequency=False, phase=False).white()
    duration_s = outages * _PERIOD_S + _OUTAGE_S + 5
    scenario = Scenario("land", duration_s, seed, imu=ImuModel(rate_hz=100.0), gnss=gnss)
    starts_s = [_PERIOD_S * (1 + index) for index in range(outages)]
    gaps = tuple(Outage(tow_after(start_s), _OUTAGE_S, satellites) for start_s in starts_s)
    return Case(f"{satellites} in view", scenario, PLAIN_TUNING, outages=gaps)


def _cases(seed: int) -> Iterator[Case]:
    return (_drive(seed, satellites, outages=5) for satellites in range(4))


def _spread_cases(seed: int) -> Iterator[Case]:
    seed += _FIRST_TUNING_SEED
    cases = (nonlinear.wrong_heading(seed, 90.0), _drive(seed, satellites=2, outages=1))
    # Swapping the two only mirrors the points, so half of the grid is enough.
    for mu1, mu2 in itertools.combinations_with_replacement(_SPREADS, 2):
        for case in cases:
            settings = {**case.settings, "sigma.mu1": mu1, "sigma.mu2": mu2}
            yield replace(case, name=f"μ₁ {mu1:g}, μ₂ {mu2:g}", settings=settings)


EXPERIMENT = Experiment(
    "a car with a consumer IMU, five outages of 60 s",
    "The paper finds nsukf better than ukf with 0 to 2 satellites, and equal with 3.",
    ("ekf", "ukf", "nsukf"),
    2,
    _cases,
    (_WORST_3D, INSIDE_ELLIPSE, UPDATE_COST),
)
SPREADS = Experiment(
    "a grid of nsukf's two spreads",
    "Each pair flies from a heading that is 90° wrong, and drives 60 s with two satellites. "
    "Runs counts both. With μ₁ = μ₂ = 1, nsukf is ukf.",
    ("nsukf",),
    4,
    _spread_cases,
    (*nonlinear.HEADING_COLUMNS, _WORST_3D),
)

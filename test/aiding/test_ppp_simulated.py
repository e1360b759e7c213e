"""PPP through the whole engine, on simulated drives with product files read back from disk."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.config.engine import FILTER_NAMES
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.products import load_products
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS as C
from gnss_ins_ukf.geodesy.earth import enu_from_ecef_at
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.precise.astronomy import heavens_at
from gnss_ins_ukf.gnss.precise.tides import LoadingSite, ocean_loading_enu_m
from gnss_ins_ukf.gnss.signals import satellite_name
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.records import LOST_LOCK, ImuBlock, ReceiverAntenna
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.products import write_products
from gnss_ins_ukf.solution import GnssMode, Health

pytest.importorskip("erfa")

SCENARIO = Scenario(
    profile="uav",
    duration_s=400,
    heading_deg=30.0,
    imu=ImuModel(rate_hz=50, grade="tactical"),
    gnss=GnssModel(rate_hz=0.2, precise=True, lever_arm_m=(0.4, -0.2, 0.8), code_sd_m=0.2),
)


class Flight:
    def __init__(self, scenario, folder):
        self.simulation, self.start_ns = simulate(scenario), scenario.start_ns
        self.paths = write_products(scenario, folder)
        self.products = self.load("sp3", "clk", "antex")
        self.epochs, blocks = list(self.simulation.epochs())[1:], list(self.simulation.imu())
        self.imu = [np.concatenate([getattr(b, n) for b in blocks]) for n in ImuBlock.__slots__]

    def load(self, *kinds):
        return load_products(**{kind: [self.paths[kind]] for kind in kinds})

    def steps(
        self, until_s=400, change=None, products=None, first=(), late_s=0.0, **given_settings
    ):
        """Yield the navigator just after each epoch. `change(index, epoch)` may edit a copy."""
        overrides = {**self.simulation.settings(), "alignment.heading": [30], **given_settings}
        navigator = Navigator(load_config(None, overrides), products or self.products)
        for record in first:
            navigator.add(record)
        fed = 0
        for index, epoch in enumerate(self.epochs):
            if epoch.time_ns > self.start_ns + (until_s - 2) * SECOND_NS:
                return
            epoch = epoch.select(np.arange(len(epoch.satellite)))
            epoch = (change and change(index, epoch)) or epoch
            if not late_s:
                navigator.add(epoch)
            end = np.searchsorted(self.imu[0], epoch.time_ns + SECOND_NS)
            navigator.add(ImuBlock(*(column[fed:end] for column in self.imu)))
            navigator.catch_up()
            if late_s:
                navigator.add(epoch)
            fed = end
            yield navigator

    def run(self, *arguments, **keywords):
        *_, navigator = self.steps(*arguments, **keywords)
        return navigator

    def error(self, navigator):
        """Return the position error in metres, and its squared size in sigmas."""
        solution = navigator.solution()
        truth_m = self.simulation.motion(np.array([solution.time_ns])).position_ecef_m[0]
        error_m = solution.position_ecef_m - truth_m
        squared = error_m @ np.linalg.solve(solution.covariance_ecef[:3, :3], error_m)
        return np.linalg.norm(error_m), squared

    def rows_of(self, epoch, rank=0):
        """Return the rows of one of the satellites that are strongest at the start."""
        first = self.epochs[0]
        strongest = list(dict.fromkeys(first.satellite[np.argsort(-first.cn0_dbhz)].tolist()))
        return np.flatnonzero(epoch.satellite == strongest[rank])


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return Flight(SCENARIO, tmp_path_factory.mktemp("products"))


def problems_of(navigator):
    return {problem.key: problem for problem in navigator.problems()}


def ambiguity_sds_m(navigator):
    status = navigator.status()
    sds = zip(status.state_names, np.sqrt(status.state_covariance.diagonal()), strict=True)
    return {name[-3:]: sd for name, sd in sds if name.startswith("ppp.ambiguity")}


@pytest.mark.slow
def test_products_alone_converge_to_decimetres_inside_the_covariance(flight):
    errors = [flight.error(n) for n in flight.steps() if n.solution()]
    error_m, squared = np.transpose(errors)
    assert error_m[-20:].max() < 0.3 < error_m.max()
    assert squared.max() < 14.2 and squared.mean() > 0.2


@pytest.mark.slow
def test_every_filter_serves_and_they_agree(flight):
    solutions = [flight.run(70, filter=name).solution() for name in FILTER_NAMES]
    spread_m = np.ptp([solution.position_ecef_m for solution in solutions], axis=0)
    assert np.all(spread_m < 0.25 * np.sqrt(solutions[0].covariance_ecef.diagonal()[:3]))


@pytest.mark.slow
def test_late_epochs_give_the_same_estimate(flight):
    on_time, late = flight.run(60), flight.run(60, late_s=1.0)
    assert late.status().counters["gnss_replayed"] > 5
    assert late.solution().position_ecef_m == pytest.approx(
        on_time.solution().position_ecef_m, abs=1e-6
    )


@pytest.mark.slow
def test_differencing_and_no_doppler_work(flight):
    for option in {"gnss.differencing": True}, {"aiding.doppler": False}:
        error_m, squared = flight.error(flight.run(150, **option))
        assert error_m < 0.5 and squared < 14.2


@pytest.mark.parametrize(
    ("cycles", "flag", "satellites", "delay"),
    [
        pytest.param((0, 0), LOST_LOCK, 99, 0, id="loss of lock"),
        pytest.param((1, 0), 0, 99, 0, id="geometry-free"),
        pytest.param((77, 60), 0, 5, 0, id="Melbourne-Wubbena"),
        pytest.param((9, 7), 0, 99, 2, id="inertial"),
    ],
)
@pytest.mark.slow
def test_a_slip_restarts_one_ambiguity(flight, cycles, flag, satellites, delay):
    gps = flight.epochs[0].select(np.flatnonzero(flight.epochs[0].satellite < 2000))
    strongest = list(dict.fromkeys(gps.satellite[np.argsort(-gps.cn0_dbhz)].tolist()))

    def change(index, epoch):
        rows = epoch.satellite == strongest[0]
        epoch.phase_cycles[rows] += np.multiply(cycles, index >= 20)
        epoch.loss_of_lock[rows] |= flag * (index == 20)
        return epoch.select(np.flatnonzero(np.isin(epoch.satellite, strongest[:satellites])))

    slips = []
    for index, navigator in enumerate(flight.steps(140, change)):
        slips += [(index, s.satellite) for s in navigator.status().satellites if s.cycle_slip]
    assert slips == [(20 + step, strongest[0]) for step in range(delay + 1)]
    assert flight.error(navigator)[1] < 14.2


@pytest.mark.parametrize("phase_too", [True, False])
@pytest.mark.slow
def test_a_clock_jump_keeps_the_ambiguities(flight, phase_too):
    def change(index, epoch):
        if index < 20:
            return epoch
        epoch.pseudorange_m[:] += 1e-3 * C
        epoch.phase_cycles[:] += 1e-3 * epoch.frequency_hz * phase_too
        return replace(epoch, time_ns=epoch.time_ns + 1_000_000)

    clean, jumped = flight.run(130), flight.run(130, change)
    assert ambiguity_sds_m(jumped) == pytest.approx(ambiguity_sds_m(clean), rel=0.1)
    assert flight.error(jumped)[0] == pytest.approx(flight.error(clean)[0], abs=0.03)


@pytest.mark.slow
def test_a_reflected_code_costs_no_ambiguity(flight):
    def change(index, epoch):
        epoch.pseudorange_m[flight.rows_of(epoch)] += 40.0 * (20 <= index < 24)

    reports = [s for n in flight.steps(140, change) for s in n.status().satellites]
    assert sum(report.verdict.name == "REJECTED" for report in reports) == 4
    assert not any(report.cycle_slip for report in reports)


@pytest.mark.slow
def test_states_leave_with_their_satellites(flight):
    name = satellite_name(int(flight.epochs[0].satellite[flight.rows_of(flight.epochs[0])[0]]))

    def change(index, epoch):
        hidden = flight.rows_of(epoch) if index >= 4 else []
        return epoch.select(np.delete(np.arange(len(epoch.satellite)), hidden))

    has_states = [
        sum(name in state for state in n.status().state_names) for n in flight.steps(190, change)
    ]
    assert has_states[3] == has_states[30] == 2 and has_states[-1] == 0


def test_the_header_s_antenna_height_is_honoured(flight):
    raised = flight.run(60, first=[ReceiverAntenna("UNHEARD_OF      NONE", (0.0, 0.0, 1.5))])
    moved_m = flight.run(60).solution().position_ecef_m - raised.solution().position_ecef_m
    assert moved_m @ raised.solution().position_ecef_m / 6.37e6 == pytest.approx(1.5, abs=0.02)
    assert "UNHEARD_OF" in problems_of(raised)["ppp_receiver_antenna"].text
    with pytest.raises(InputError, match="none of the ANTEX files"):
        flight.run(10, **{"ppp.antenna": "UNHEARD_OF NONE"})


@pytest.mark.slow
def test_ocean_loading_moves_the_marker_against_the_ground(flight):
    site = LoadingSite(
        "HERE", flight.run(20).solution().position_ecef_m, np.zeros((3, 11)), np.zeros((3, 11))
    )
    site.amplitude_m[:, 0] = 0.4
    loaded = flight.run(30, None, replace(flight.products, loading_sites=(site,))).solution()
    moved_m = flight.run(30).solution().position_ecef_m - loaded.position_ecef_m
    expected_m = ocean_loading_enu_m(site, heavens_at(loaded.time_ns))
    assert np.linalg.norm(expected_m) > 0.1
    assert enu_from_ecef_at(site.position_ecef_m) @ moved_m == pytest.approx(expected_m, abs=0.01)


@pytest.mark.slow
def test_an_imu_that_jolts_costs_no_ambiguity(flight):
    jolted = copy.copy(flight)
    time_ns, accel_mps2, gyro_radps = flight.imu
    jolt = np.abs(time_ns - flight.start_ns - 102 * SECOND_NS) < SECOND_NS // 10
    jolted.imu = [time_ns, accel_mps2 + np.outer(jolt, (0.5, 0.0, 0.5)), gyro_radps]
    clean, shaken = (ambiguity_sds_m(one.run(140)) for one in (flight, jolted))
    assert max(shaken.values()) < 2 * max(clean.values())


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.floats(), min_size=5, max_size=5), st.integers(-9, 10**4), st.integers(-9, 3000))
def test_no_value_in_a_row_breaks_the_solution(flight, values, satellite, signal):
    def change(index, epoch):
        if index % 2 == 0:
            epoch.satellite[-1], epoch.signal[-1] = satellite, signal
            columns = ("frequency_hz", "pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz")
            for rank, (name, value) in enumerate(zip(columns, values, strict=True)):
                getattr(epoch, name)[2 * rank] = value

    assert flight.error(flight.run(30, change))[1] < 16.3


def one_band(_, epoch):
    return epoch.select(np.flatnonzero(epoch.signal < 512))


def no_phase(_, epoch):
    epoch.phase_cycles[:] = np.nan


@pytest.mark.parametrize(
    ("kinds", "change", "broadcast", "key", "mode"),
    [
        ((), None, True, "ppp_no_orbits", GnssMode.CODE),
        (("sp3", "antex"), one_band, False, "ppp_no_signals", GnssMode.CODE),
        (("sp3", "antex"), no_phase, False, "ppp_no_phase", GnssMode.CODE),
        (("sp3",), None, False, "ppp_satellite_antennas", GnssMode.PPP),
    ],
)
@pytest.mark.slow
def test_what_is_missing_is_said_and_the_covariance_holds(
    flight, kinds, change, broadcast, key, mode
):
    first = list(flight.simulation.navigation()) if broadcast else ()
    navigator = flight.run(80, change, flight.load(*kinds), first)
    assert problems_of(navigator)[key].health == navigator.solution().health == Health.DEGRADED
    assert navigator.status().gnss_mode == mode
    assert flight.error(navigator)[1] < 14.2


def test_a_satellite_with_no_clock_serves_with_code(flight, tmp_path):
    name = satellite_name(int(flight.epochs[0].satellite[flight.rows_of(flight.epochs[0])[0]]))
    lines = flight.paths["clk"].read_text().splitlines(keepends=True)
    (tmp_path / "clk").write_text("".join(line for line in lines if f"AS {name}" not in line))
    products = load_products([flight.paths["sp3"]], [tmp_path / "clk"], [flight.paths["antex"]])
    navigator = flight.run(60, None, products, list(flight.simulation.navigation()))
    status = navigator.status()
    assert name in problems_of(navigator)["ppp_satellites_without_clock"].text
    assert [s.verdict for s in status.satellites if satellite_name(s.satellite) == name] == [0]
    assert status.gnss_mode == GnssMode.PPP and name not in ambiguity_sds_m(navigator)


@pytest.mark.slow
def test_ppp_resumes_after_a_gap_in_the_products(flight):
    class Interrupted(type(flight.products)):
        def transmission(self, satellites, time_ns, code_m):
            in_gap = 100 <= (time_ns - flight.start_ns) / 1e9 + 1 < 150
            return super().transmission(satellites, time_ns + in_gap * 10**15, code_m)

    products, modes = Interrupted(**vars(flight.products)), []
    for navigator in flight.steps(200, None, products, list(flight.simulation.navigation())):
        if navigator.solution():
            modes.append(navigator.status().gnss_mode)
            assert ("ppp_no_orbits" in problems_of(navigator)) == (modes[-1] == GnssMode.CODE)
            assert flight.error(navigator)[1] < 16.3
    assert modes.count(GnssMode.CODE) == 10 and modes[-1] == GnssMode.PPP
    assert flight.error(navigator)[0] < 0.4

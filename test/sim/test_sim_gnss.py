from dataclasses import replace

import numpy as np
import pytest

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.config.engine import SYSTEM_NAMES
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import from_week
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.orbits import pack, satellite_state
from gnss_ins_ukf.gnss.ranging import prepare_ranging
from gnss_ins_ukf.gnss.single_point import solve_single_point
from gnss_ins_ukf.sim import GnssModel, Scenario, simulate
from gnss_ins_ukf.sim.constellation import ephemerides

EXACT = GnssModel(
    systems=SYSTEM_NAMES,
    code_sd_m=0.0,
    doppler_sd_mps=0.0,
    phase_sd_m=0.0,
    pseudolite_code_sd_m=1e-3,
    pseudolite_doppler_sd_mps=1e-4,
).white()
TOKYO = (35.7, 139.7, 40.0)


def column(model, name, duration_s=60.0):
    """Return one field as (epochs, rows), over a run too short for the satellites to change."""
    scenario = Scenario(duration_s=duration_s, gnss=replace(model, max_satellites=4), seed=3)
    epochs = list(simulate(scenario).epochs())
    assert all(np.array_equal(epoch.satellite, epochs[0].satellite) for epoch in epochs)
    return np.array([getattr(epoch, name) for epoch in epochs])


def test_ephemerides_join_without_a_step_across_the_end_of_the_week():
    scenario = Scenario(duration_s=15_000.0, start_ns=from_week(2300, 600_000), gnss=EXACT)
    previous, joins = {}, 0
    for record in ephemerides(scenario):
        if old := previous.get(record.satellite):
            half_s = (record.toe_ns - old.toe_ns) / 2e9
            ending, clock_s, _ = satellite_state(np.array(pack(old), float), half_s)
            starting, next_clock_s, _ = satellite_state(np.array(pack(record), float), -half_s)
            assert ending == pytest.approx(starting, abs=0.003)
            assert clock_s == pytest.approx(next_clock_s, abs=1e-13)
            joins += 1
        previous[record.satellite] = record
    assert len(previous) == 113 and joins > 400


@pytest.mark.parametrize("in_epochs", [False, True])
def test_exact_measurements_give_the_antenna(in_epochs):
    model = replace(
        EXACT,
        lever_arm_m=(1.0, -0.5, 0.3),
        pseudolites_enu_m=((300.0, 0.0, 20.0),),
        pseudolite_positions_in_epochs=in_epochs,
        clock_jumps_s=(5.0,),
    )
    simulation = simulate(Scenario(duration_s=10.0, rest_s=0.0, origin=TOKYO, gnss=model))
    store, clock, epoch = BroadcastStore(), simulation.clock(), list(simulation.epochs())[-1]
    assert all(store.add(record) for record in simulation.navigation())
    listed = np.reshape(load_config(None, simulation.settings()).pseudolites.positions, (-1, 3))
    ranging = prepare_ranging(epoch, store, range(1, 6), listed)
    fix = solve_single_point(ranging, store.ionosphere)
    late_ns = round(clock.bias_m[-1] / SPEED_OF_LIGHT_MPS * 1e9)
    motion = simulation.motion(np.array([epoch.time_ns - late_ns]))
    position, velocity = motion.point(np.array(model.lever_arm_m))
    assert ranging.is_pseudolite.sum() == 1 and len(listed) == (not in_epochs)
    assert np.diff(clock.bias_m).max() == pytest.approx(1e-3 * SPEED_OF_LIGHT_MPS, abs=200)
    assert fix.satellites_used > 4 and fix.redundancy > 0
    assert fix.position_ecef_m == pytest.approx(position[0], abs=2e-3)
    assert fix.velocity_ecef_mps == pytest.approx(velocity[0], abs=2e-4)


@pytest.mark.slow
def test_doppler_is_the_rate_of_the_phase():
    model = replace(EXACT, rate_hz=20.0, clock_bias_noise=0.0, clock_drift_noise=0.0)
    phase, doppler = column(model, "phase_cycles", 20.0), column(model, "doppler_hz", 20.0)
    assert np.diff(phase, axis=0) * 20 == pytest.approx(-(doppler[1:] + doppler[:-1]) / 2, abs=0.03)


def test_code_noise_has_the_stated_size():
    noise = column(replace(EXACT, code_sd_m=2.0), "pseudorange_m") - column(EXACT, "pseudorange_m")
    assert noise.std() == pytest.approx(2.0, rel=0.08)


@pytest.mark.slow
def test_slips_are_whole_cycles_and_some_are_flagged():
    model = replace(EXACT, slips_per_hour=360.0)
    steps = np.diff(column(model, "phase_cycles") - column(EXACT, "phase_cycles"), axis=0)
    slipped, flagged = np.abs(steps) > 0.5, column(model, "loss_of_lock")[1:] > 0
    assert steps == pytest.approx(np.rint(steps), abs=1e-5)
    assert 30 < slipped.sum() < 70 and 10 < flagged.sum() < slipped.sum()
    assert slipped[flagged].all()


def test_reflections_only_lengthen_ranges():
    def codes(model):
        epochs = simulate(Scenario(duration_s=30.0, gnss=model)).epochs()
        return np.concatenate([epoch.pseudorange_m for epoch in epochs])

    detours = codes(replace(EXACT, reflected_share=0.3)) - codes(EXACT)
    assert 0.1 < np.mean(detours != 0) < 0.3
    assert detours[detours != 0].min() >= 10 and detours.max() <= 60

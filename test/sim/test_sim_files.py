import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.config.engine import SYSTEM_NAMES
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.geodesy.gps_time import from_week
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.files import write_simulation

SLOW_IMU = ImuModel(rate_hz=1.0)
RTKLIB_SYSTEM_BITS = {"gps": 1, "glonass": 4, "galileo": 8, "qzss": 16, "beidou": 32}


def rtklib_errors_m(simulation, folder, options, products=()):
    if not shutil.which("rnx2rtkp"):
        pytest.skip("RTKLIB's rnx2rtkp is not installed")
    write_simulation(simulation, folder)
    options = {"out-solformat": "xyz", "out-timeform": "tow", "out-timendec": 7, **options}
    (folder / "rtklib.conf").write_text("".join(f"{k}={v}\n" for k, v in options.items()))
    command = ["rnx2rtkp", "-k", "rtklib.conf", "-o", "out.pos", "rover.obs", "broadcast.nav"]
    subprocess.run([*command, *products], cwd=folder, check=True, capture_output=True)
    rows = np.loadtxt(folder / "out.pos", comments="%", usecols=range(5), ndmin=2)
    truth = simulation.motion(np.array([from_week(*row[:2]) for row in rows])).position_ecef_m
    return np.linalg.norm(rows[:, 2:] - truth, axis=1)


def single_point(*systems):
    bits = sum(RTKLIB_SYSTEM_BITS[system] for system in systems)
    return {"pos1-navsys": bits, "pos1-ionoopt": "brdc", "pos1-tropopt": "saas"}


@pytest.mark.parametrize("systems", [["gps", "qzss"], ["galileo"], ["beidou"], ["glonass"]])
@pytest.mark.slow
def test_rtklib_finds_the_truth_from_each_system(tmp_path, systems):
    model = GnssModel(rate_hz=0.01, systems=SYSTEM_NAMES, code_sd_m=0.0).white()
    scenario = Scenario(duration_s=7500.0, origin=(31.2, 121.5, 20.0), imu=SLOW_IMU, gnss=model)
    errors_m = rtklib_errors_m(simulate(scenario), tmp_path, single_point(*systems))
    # What is left is the difference between two models of the troposphere.
    assert len(errors_m) >= 70 and np.median(errors_m) < 0.3 and errors_m.max() < 1.0


@pytest.mark.parametrize("profile", ["uav", "land"])
def test_rtklib_solves_the_default_files_to_metres(tmp_path, profile):
    simulation = simulate(Scenario(profile, imu=SLOW_IMU))
    errors_m = rtklib_errors_m(simulation, tmp_path, single_point("gps", "galileo"))
    assert len(errors_m) == 241 and 0.5 < np.sqrt(np.mean(errors_m**2)) < 5.0
    assert (tmp_path / "wheel.csv").exists() == (profile == "land")
    assert all("SIMULATED" in (tmp_path / n).read_text() for n in ("rover.obs", "broadcast.nav"))


def test_rtklib_ppp_reaches_centimetres_with_the_products(tmp_path):
    pytest.importorskip("erfa")
    model = GnssModel(rate_hz=1 / 30, systems=("gps",), precise=True, code_sd_m=0.0, phase_sd_m=0.0)
    scenario = Scenario(duration_s=7200.0, motion="rest", imu=SLOW_IMU, gnss=model)
    options = {
        "pos1-posmode": "ppp-static",
        "pos1-elmask": 10,
        "pos1-ionoopt": "dual-freq",
        "pos1-tropopt": "est-ztd",
        "pos1-sateph": "precise",
        "pos1-tidecorr": 1,
        "pos1-posopt3": "on",
        "pos2-armode": "off",
        "file-satantfile": "antennas.atx",
    }
    errors_m = rtklib_errors_m(simulate(scenario), tmp_path, options, ["orbits.sp3", "clocks.clk"])
    assert errors_m[-1] < 0.025


def test_the_settings_file_lists_the_pseudolites(tmp_path):
    model = GnssModel(pseudolites_enu_m=((10, 0, 0), (0, 20, 0)), lever_arm_m=(0.5, 0, 1))
    write_simulation(simulate(Scenario("land", 2.0, gnss=model)), tmp_path)
    config = load_config(file=tmp_path / "simulation.yaml")
    first, second = np.reshape(config.pseudolites.positions, (2, 3))
    assert np.linalg.norm(first - second) == pytest.approx(np.hypot(10, 20), abs=1e-3)
    assert (config.profile, config.gnss.lever_arm) == ("land", (0.5, 0, 1))
    assert "\nP02" in (tmp_path / "rover.obs").read_text()


def test_a_simulation_replaces_another_but_never_a_recording(tmp_path):
    scenario = Scenario(duration_s=2.0)
    (tmp_path / "rover.obs").write_text("a real recording")
    write_simulation(simulate(scenario), tmp_path, imu_only=True)
    first = (tmp_path / "imu.csv").read_text()
    write_simulation(simulate(replace(scenario, seed=1)), tmp_path, imu_only=True)
    assert (tmp_path / "imu.csv").read_text() != first
    with pytest.raises(InputError, match="rover.obs exists"):
        write_simulation(simulate(scenario), tmp_path)
    assert (tmp_path / "rover.obs").read_text() == "a real recording"

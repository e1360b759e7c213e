import pytest

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.formats.inputs import open_inputs
from gnss_ins_ukf.formats.recording import date_of_navigation
from gnss_ins_ukf.geodesy.gps_time import DAY_NS
from gnss_ins_ukf.records import NavigationRecord
from gnss_ins_ukf.sim import Scenario, simulate
from gnss_ins_ukf.sim.files import write_simulation


@pytest.fixture(scope="module")
def flight():
    return simulate(Scenario(duration_s=3, rest_s=0))


def test_navigation_files_in_the_settings_are_read(tmp_path, flight):
    list(write_simulation(flight, tmp_path))
    config = load_config("uav", {"receiver.nav_files": [str(tmp_path / "broadcast.nav")]})
    recording = open_inputs(config, imu=tmp_path / "imu.csv", gnss=tmp_path / "rover.obs")
    assert any(isinstance(record, NavigationRecord) for record in recording.gnss)


def test_navigation_files_date_rtcm_unless_the_stamps_are_exact(flight):
    config, exact = load_config(), load_config(overrides={"time.source": "utc"})
    assert abs(date_of_navigation(config, flight.navigation()) - Scenario.start_ns) < DAY_NS
    assert date_of_navigation(exact, flight.navigation()) is None
    assert date_of_navigation(config, []) is None

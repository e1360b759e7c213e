import numpy as np
import pytest

from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.formats.bags.storage import opened_bag
from gnss_ins_ukf.formats.messages.common import stamp_of
from gnss_ins_ukf.formats.tables.track import read_track
from gnss_ins_ukf.geodesy.gps_time import to_unix

pytest.importorskip("rosbags")


def command(*arguments):
    return main(list(map(str, arguments)))


@pytest.mark.slow
def test_walk_from_a_bag_is_the_walk_from_the_receivers_log(shared_data, tmp_path, capsys):
    files = "--imu", shared_data / "walk/imu.csv.gz", "--gnss", shared_data / "walk/rover.ubx"
    bag, solution = tmp_path / "walk", tmp_path / "solution"
    for arguments in (
        ("convert", *files, "--out", bag, "--storage", "mcap"),
        ("run", *files, "--out", tmp_path / "files.csv"),
        ("run", "--bag", bag, "--out", tmp_path / "bag.csv", "--out-bag", solution),
    ):
        assert command(*arguments) == 0
    track, expected = read_track(tmp_path / "bag.csv"), read_track(tmp_path / "files.csv")
    np.testing.assert_array_equal(track.time_ns, expected.time_ns)
    for name, tolerance in ("lat_deg", 2e-9), ("lon_deg", 2e-9), ("height_m", 2e-4):
        np.testing.assert_allclose(track.columns[name], expected.columns[name], 0, tolerance)
    np.testing.assert_allclose(
        track.columns["heading_deg"], expected.columns["heading_deg"], 0, 1e-3
    )

    with opened_bag(solution) as written:
        topics = [topic for topic in written.counts if topic.name == "/gps/filtered"]
        fixes = [message for _, message in written.messages(topics)]
    assert len(fixes) > 1000
    assert abs(stamp_of(fixes[-1]) - to_unix(int(track.time_ns[-1]))) < 1e6
    np.testing.assert_allclose([f.latitude for f in fixes], track.columns["lat_deg"], 0, 1e-8)

    assert command("convert", *files, "--out", bag) == 1
    assert "never overwritten" in capsys.readouterr().err

import math
import struct

import numpy as np
import pytest

from gnss_ins_ukf.config.autopilot import AutopilotSettings
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.ros.autopilots import geoid


def load(path):
    return geoid.load_undulation(AutopilotSettings(geoid_file=str(path)))


def write_gtx(path, south, west, step, values):
    header = struct.pack(">4d2i", south, west, step, step, *values.shape)
    path.write_bytes(header + values.astype(">f4").tobytes())
    return path


def test_gtx_agrees_with_proj_all_over_the_globe(tmp_path):
    pyproj = pytest.importorskip("pyproj")
    random = np.random.default_rng(1)
    path = write_gtx(tmp_path / "grid.gtx", -90, -180, 10, random.uniform(-80, 80, (19, 36)))
    oracle = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    places = [*random.uniform((-90, -180), (90, 180), (50, 2)), (12.0, 179.9), (-90.0, -180.0)]
    for latitude, longitude in places:
        expected = oracle.transform(longitude, latitude, 0.0)[2]
        assert load(path)(latitude, longitude) == pytest.approx(expected, abs=1e-4)


def test_pgm_starts_at_the_north_pole_and_greenwich(tmp_path):
    metres = np.array([[12, 12, 12, 12], [18, -63, 21, -3], [-30, -30, -30, -30]])
    path = tmp_path / "grid"
    header = b"P5\n# Description test\n# Offset -108\n# Scale 0.003\n4    3\n65535\n"
    path.write_bytes(header + np.rint((metres + 108) / 0.003).astype(">u2").tobytes())
    places = (90, 0), (0, 90), (0, -90), (-45, 180), (0, -45)
    assert [load(path)(*place) for place in places] == pytest.approx([12, -63, -3, -4.5, 7.5])


def test_a_regional_grid_knows_nothing_outside_itself_or_in_a_hole(tmp_path):
    values = np.full((3, 3), 40.0)
    values[2, 2] = -88.8888
    grid = load(write_gtx(tmp_path / "grid.gtx", 30, 130, 1, values))
    assert grid(30.5, 130.5) == pytest.approx(40.0)
    assert all(math.isnan(grid(*place)) for place in [(29.9, 131), (31, 129.9), (31.5, 131.5)])


@pytest.mark.parametrize("content", [b"", b"P5\n4 3\n65535\n", b"II*\0" + bytes(99), None])
def test_a_file_that_is_no_grid_is_refused(tmp_path, content):
    path = tmp_path / "grid"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match="autopilot.geoid_file"):
        load(path)


def test_an_installed_grid_is_found_and_the_setting_wins(tmp_path, monkeypatch):
    path = write_gtx(tmp_path / "grid.gtx", 0, 0, 1, np.full((2, 2), 7.0))
    monkeypatch.setattr(geoid, "INSTALLED_GRIDS", (str(tmp_path / "absent"), str(path)))
    assert geoid.load_undulation(AutopilotSettings())(0.5, 0.5) == pytest.approx(7.0)
    assert geoid.load_undulation(AutopilotSettings(geoid_undulation=(0.0,)))(0.5, 0.5) == 0.0

"""PPP on real receivers and real products, with a simulated IMU along the truth."""

import numpy as np
import pytest

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.evaluation.metrics import errors_against, score
from gnss_ins_ukf.formats.products import load_products
from gnss_ins_ukf.formats.recording import read_gnss
from gnss_ins_ukf.formats.tables.track import read_track
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.sim import ImuModel, Scenario, simulate_along

pytest.importorskip("erfa")
pytestmark = pytest.mark.slow


def figures_of(folder, observations, products, duration_s, skip_s, rate_hz):
    truth = read_track(folder / "truth.csv")
    imu = ImuModel(rate_hz=rate_hz, grade="industrial")
    samples = simulate_along(truth, Scenario(duration_s=duration_s, imu=imu)).imu()
    settings = {"gnss.mode": "ppp", "imu.grade": "industrial", "aiding.zupt": False}
    config = load_config("uav", settings)
    track = OfflineRun(config, samples, read_gnss(observations), products=products).track()
    assert np.isfinite(track.columns["sd_n"]).all()
    return score(errors_against(track, truth, int(truth.time_ns[0]) + skip_s * 10**9))


def test_a_station_processed_as_moving_reaches_centimetres(shared_data):
    pytest.importorskip("hatanaka")
    folder = shared_data / "esbc_ppp"
    products = load_products(*(folder.glob(p) for p in ("*SP3.gz", "*CLK.gz", "*atx.gz")))
    figures = figures_of(folder, next(folder.glob("*crx.gz")), products, 1800, 1500, 5)
    assert figures["horizontal_rms"] < 0.06 and figures["rms_3d"] < 0.11
    assert figures["inside_95_ellipse"] > 0.9 and figures["horizontal_sd_median"] < 0.08


def test_a_rover_with_no_doppler_and_no_clock_file_reaches_decimetres(shared_data):
    folder = shared_data / "japan_rtk"
    products = load_products(
        folder.glob("*SP3.gz"),
        antex=shared_data.glob("esbc_ppp/*atx.gz"),
        bias=next(folder.glob("*BIA.gz")),
    )
    figures = figures_of(folder, folder / "SEPT265G.21O.gz", products, 340, 0, 50)
    assert figures["horizontal_rms"] < 0.35 and figures["inside_95_ellipse"] > 0.9

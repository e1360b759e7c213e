"""PPP in the running node, from product files alone, on a simulated flight."""

import pytest
from live import Watch, events_of, settings_of

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.evaluation.metrics import errors_against, score
from gnss_ins_ukf.formats.products import load_products
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.products import write_products
from gnss_ins_ukf.solution import GnssMode

pytest.importorskip("erfa")


def test_the_node_matches_the_offline_result(ros, start_node, tmp_path):
    imu, gnss = ImuModel(rate_hz=50, grade="industrial"), GnssModel(rate_hz=1, precise=True)
    scenario = Scenario(duration_s=70, imu=imu, gnss=gnss)
    simulation, paths = simulate(scenario), write_products(scenario, tmp_path)
    start_node(settings_of(simulation, **{f"ppp.{k}": [str(path)] for k, path in paths.items()}))
    watch = Watch(ros)
    odometry = ros.play(events_of(simulation, simulation.epochs()))

    status = watch.until(lambda status: status.gnss_mode == GnssMode.PPP)
    assert "ppp.wet_delay" in status.state_names
    products = load_products(**{kind: [path] for kind, path in paths.items()})
    config = load_config(overrides=simulation.settings())
    reference = OfflineRun(config, simulation.imu(), simulation.epochs(), products=products).track()
    figures = score(
        errors_against(watch.track(odometry), reference, scenario.start_ns + 40 * 10**9)
    )
    assert figures["coverage"] > 0.95 and figures["rms_3d"] < 0.1

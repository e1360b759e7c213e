"""Each driver's topics reach the running node, and their ephemerides reach its cache."""

import time

import numpy as np
import pytest
from driver_messages import messages_for, recording_for
from live import Watch, make
from receiver_frames import decode, ephemerides_in, epochs_in

from gnss_ins_ukf.formats.drivers import DRIVERS
from gnss_ins_ukf.formats.ephemeris_cache import EphemerisCache
from gnss_ins_ukf.formats.messages.common import FIX_TYPE, fix_message
from gnss_ins_ukf.formats.messages.transforms import TF_TYPE, rigid, tf_message


def build(type_name, fields):
    from gnss_ins_ukf.ros.messages import require_type

    message_type = require_type(type_name)
    values = dict(fields)
    for name, kind in message_type.get_fields_and_field_types().items():
        if name in fields and "/" in kind:
            inner = kind.removeprefix("sequence<").removesuffix(">").replace("/", "/msg/")
            if kind.startswith("sequence<"):
                values[name] = [build(inner, each) for each in fields[name]]
            else:
                values[name] = build(inner, fields[name])
    return message_type(**values)


# Each of the others costs the build of a message package, and takes the same path in the node.
USUAL = "raw", "ublox_msgs", "mavros_msgs"


@pytest.mark.parametrize(
    "driver", [d if d in USUAL else pytest.param(d, marks=pytest.mark.exhaustive) for d in DRIVERS]
)
def test_a_drivers_topics_reach_the_node(
    driver, ros, interfaces, start_node, shared_data, tmp_path
):
    if driver != "raw":
        interfaces(driver)
    data = recording_for(driver, shared_data)
    expected = decode(data)
    receiver = {"driver": driver, "ephemeris_cache": str(tmp_path / "cache")}
    node = start_node({"receiver": receiver, "reliable_input": True})
    watch = Watch(ros)
    publishers = {name: ros.publisher(name, topic) for topic, name in DRIVERS[driver].topics}
    for name, fields in messages_for(driver, data):
        publishers[name].publish(build(name, fields))
    epochs, ephemerides = len(epochs_in(expected)), len(ephemerides_in(expected))
    watch.assert_counts({"epochs_received": epochs, f"{driver}_ephemerides": ephemerides})
    assert node.stop() == 0
    cached = ephemerides_in(EphemerisCache(tmp_path / "cache").load())
    assert {(each.satellite, each.toe_ns, each.health) for each in cached} == {
        (each.satellite, each.toe_ns, each.health) for each in ephemerides_in(expected)
    }


def test_bytes_that_were_sent_again_keep_their_place(ros, start_node, shared_data):
    data = recording_for("raw", shared_data)[:200_000]
    node, watch = start_node({"reliable_input": True}), Watch(ros)
    ((topic, name),) = DRIVERS["raw"].topics
    publisher = ros.publisher(name, topic)
    pieces = [
        build(name, {"data": list(data[start : start + 100])}) for start in range(0, len(data), 100)
    ]
    # A stopped process overflows its transport. What was dropped then arrives after later pieces.
    for start in range(0, len(pieces), 1000):
        with node.frozen():
            for piece in pieces[start : start + 900]:
                publisher.publish(piece)
        for piece in pieces[start + 900 : start + 1000]:
            publisher.publish(piece)
            time.sleep(0.001)
    watch.assert_counts({"epochs_received": len(epochs_in(decode(data))), "raw_damaged": 0})


@pytest.mark.parametrize(
    "driver", ["mavros_msgs", pytest.param("ublox_ubx_msgs", marks=pytest.mark.exhaustive)]
)
def test_a_drivers_frame_places_the_antenna(driver, ros, interfaces, start_node):
    from gnss_ins_ukf.ros.messages import LATCHED

    interfaces(driver, "tf2_msgs")
    node = start_node({"receiver": {"driver": driver}, "reliable_input": True})
    place = tf_message(make, 0, "base_link", "ubx", rigid(np.eye(3), [0.5, -0.25, 1.0]))
    ros.publisher(TF_TYPE, "/tf_static", LATCHED).publish(place)
    topic, name = DRIVERS[driver].topics[0]
    ros.publisher(name, topic).publish(build(name, {"header": {"frame_id": "ubx"}}))
    node.wait_for_log("the lever arm is taken from TF: [ 0.5  -0.25  1.  ] m")


def test_a_fix_without_altitude_is_heard(ros, start_node):
    start_node({"reliable_input": True})
    watch = Watch(ros)
    fix = fix_message(make, 10**18, "gps", (0.8, 0.1, np.nan), None)
    ros.publisher(FIX_TYPE, "gps/fix").publish(fix)
    watch.assert_counts({"fixes_received": 1})

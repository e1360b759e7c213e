"""Each driver's messages, serialised as in ROS 1 and ROS 2 bags, give the receiver's records."""

import dataclasses
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from driver_messages import gnss_comm_message, messages_for, recording_for
from receiver_frames import (
    comparable,
    decode,
    ephemerides_in,
    epochs_in,
    has_values,
    measurement,
    rawx,
    read,
)

from gnss_ins_ukf.config.node import DRIVER_NAMES
from gnss_ins_ukf.formats.drivers import DRIVERS
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.records import LOST_LOCK, IonosphereParameters

typesys = pytest.importorskip("rosbags.typesys")
INTERFACES = Path(__file__).resolve().parents[1] / "ros/interfaces"
ROS1_NAMES = {
    "ublox_msgs": "rcvTOW leapS numMeas recStat prMes cpMes doMes gnssId svId freqId prStdev "
    "cpStdev doStdev trkStat numWords",
    "gnss_comm": "CN0 LLI A OMG0 M0 OMG_dot A_dot",
}


class Bag:
    """Builds a message from a dict, and passes it through ROS 1's or ROS 2's wire format."""

    def __init__(self, driver, ros1=False):
        self.ros1 = ros1
        stores = typesys.Stores
        self.store = typesys.get_typestore(stores.ROS1_NOETIC if ros1 else stores.ROS2_HUMBLE)
        names = ROS1_NAMES.get(driver, "").split() if ros1 else []
        types = {}
        for path in (INTERFACES / driver).glob("msg/*.msg"):
            text = path.read_text()
            for name in names:
                pattern = "_?".join(name.lower().replace("_", ""))
                text = re.sub(f" {pattern}$", f" {name}", text, flags=re.MULTILINE)
            types |= typesys.get_types_from_msg(text, f"{driver}/msg/{path.stem}")
        self.store.register(types)

    def message(self, name, fields):
        message, store = self._build(name, fields), self.store
        if self.ros1:
            return store.deserialize_ros1(store.serialize_ros1(message, name), name)
        return store.deserialize_cdr(store.serialize_cdr(message, name), name)

    def _build(self, name, fields):
        given = {key.replace("_", ""): value for key, value in fields.items()}
        return self.store.types[name](
            **{
                key: self._value(kind, given.get(key.lower().replace("_", "")))
                for key, kind in self.store.fielddefs[name][1]
            }
        )

    def _value(self, kind, value):
        node, detail = kind
        if node.name == "BASE":
            return ("" if detail[0] == "string" else 0) if value is None else value
        if node.name == "NAME":
            return self._build(detail, value or {})
        (inner_node, inner), length = detail
        if inner_node.name == "NAME":
            return [self._build(inner, each) for each in value or []]
        return np.array(value or [0] * length, inner[0])


def through_driver(driver, messages, ros1=False):
    bag, decoder = Bag(driver, ros1), DRIVERS[driver].make_decoder(near_time_ns=None)
    assert {name for name, _ in messages} <= {name for _, name in DRIVERS[driver].topics}
    records = [r for name, each in messages for r in decoder.decode(name, bag.message(name, each))]
    return records + decoder.flush(), decoder


def test_every_driver_can_be_chosen():
    assert tuple(DRIVERS) == DRIVER_NAMES


@pytest.mark.parametrize(
    ("driver", "ros1"),
    [(name, False) for name in DRIVERS if name != "gnss_comm"]
    + [("ublox_msgs", True), ("rtcm_msgs", True)],
)
def test_messages_give_the_records_of_the_bytes(shared_data, driver, ros1):
    data = recording_for(driver, shared_data)
    records, decoder = through_driver(driver, messages_for(driver, data), ros1)
    assert len(epochs_in(records)) > 30 and len(ephemerides_in(records)) > 3
    assert comparable(records) == comparable(decode(data))
    assert decoder.problem is None


def test_glonass_ephemerides_come_through_ublox_msgs(shared_data):
    data = read(shared_data / "formats/swiftnav/rxm_sfrbx_glo.ubx")
    records, _ = through_driver("ublox_msgs", messages_for("ublox_msgs", data))
    assert len(ephemerides_in(records)) == 3
    assert comparable(records) == comparable(decode(data))


@pytest.mark.parametrize("ros1", [False, True])
def test_gnss_comm_gives_the_records_that_it_was_made_from(shared_data, ros1):
    expected = decode(recording_for("gnss_comm", shared_data))
    expected += decode(read(shared_data / "formats/swiftnav/rxm_sfrbx_glo.ubx"))
    records, decoder = through_driver("gnss_comm", list(map(gnss_comm_message, expected)), ros1)
    assert decoder.counts["damaged"] == 0
    without_sbas = [e.select(np.flatnonzero(e.satellite < 5000)) for e in epochs_in(expected)]
    assert comparable(epochs_in(records)) == comparable(without_sbas)
    for record, original in zip(ephemerides_in(records), ephemerides_in(expected), strict=True):
        values = dataclasses.asdict(original)
        values.pop("fit_interval_s", None)  # the message has none
        assert has_values(record, values)
    (ionosphere,) = [each for each in records if isinstance(each, IonosphereParameters)]
    assert ionosphere in expected and ionosphere.system == System.BEIDOU


def test_gnss_comm_slip_in_an_epoch_with_no_phase_is_not_lost():
    messages = [gnss_comm_message(decode(rawx(tow_s, measurement()))[0]) for tow_s in range(3)]
    messages[0][1]["meas"][0] |= {"cp": [0.0], "lli": [1]}
    records, _ = through_driver("gnss_comm", messages)
    assert [epoch.loss_of_lock[0] for epoch in records] == [0, LOST_LOCK, 0]


def test_bad_gnss_comm_messages_are_counted():
    name, good = gnss_comm_message(decode(rawx(0, measurement()))[0])
    changes = [{"sat": 0}, {"sat": 999}, {"psr": []}, {"time": {"week": 2300, "tow": np.nan}}]
    messages = [(name, {"meas": [good["meas"][0] | change]}) for change in changes] + [
        ("gnss_comm/msg/GnssEphemMsg", {"sat": 1}),
        ("gnss_comm/msg/GnssEphemMsg", {"sat": 1, "a": 2.6e7, "af0": np.inf}),
        ("gnss_comm/msg/GnssGloEphemMsg", {"sat": 1}),
        ("gnss_comm/msg/GnssGloEphemMsg", {"sat": 33}),
        ("gnss_comm/msg/StampedFloat64Array", {"data": [1.0]}),
    ]
    records, decoder = through_driver("gnss_comm", messages)
    assert records == [] and decoder.counts["damaged"] == len(messages)


def test_a_fork_with_other_field_names_is_named():
    decoder = DRIVERS["ublox_msgs"].make_decoder()
    assert decoder.decode("ublox_msgs/msg/RxmRAWX", SimpleNamespace(tow=1.0)) == []
    assert "ublox_msgs/msg/RxmRAWX has no field 'rcv_tow'" in decoder.problem

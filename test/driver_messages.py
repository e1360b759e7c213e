"""Turns recordings into what each driver would publish, as (type name, nested dict of fields)."""

import struct

import numpy as np
from receiver_frames import decode, frames_in, read

from gnss_ins_ukf.geodesy import gps_time
from gnss_ins_ukf.gnss.signals import signal_name
from gnss_ins_ukf.records import GlonassEphemeris, KeplerEphemeris, ObservationEpoch

GNSS_COMM_FIRST_SATELLITE = {1: 1, 2: 33, 3: 60, 4: 98}
GNSS_COMM_CODES = {"1C": 1, "1X": 12, "2C": 14, "2X": 18, "5X": 26, "6X": 33, "6I": 42, "2I": 47}


def recording_for(driver, shared_data):
    """Bytes with both observations and ephemerides."""
    if driver in ("rtcm_msgs", "mavros_msgs"):
        return read(shared_data / "formats/rtklib/GMSD7_20121014.rtcm3")[:40_000]
    return read(shared_data / "walk/rover.ubx")[:400_000]


def messages_for(driver, data):
    if driver == "gnss_comm":
        return [gnss_comm_message(record) for record in decode(data)]
    if driver.startswith("ublox"):
        frames = [frame for frame in frames_in(data) if frame[2:4] in (b"\x02\x15", b"\x02\x13")]
        return [ublox_message(frame, driver == "ublox_ubx_msgs") for frame in frames]
    name, field = {
        "raw": ("std_msgs/msg/UInt8MultiArray", "data"),
        "rtcm_msgs": ("rtcm_msgs/msg/Message", "message"),
        "mavros_msgs": ("mavros_msgs/msg/RTCM", "data"),
    }[driver]
    return [(name, {field: list(data[start : start + 700])}) for start in range(0, len(data), 700)]


def ublox_message(frame, dgnss):
    payload = frame[6:-2]
    signal, cn0 = ("sig_id", "c_no") if dgnss else ("reserved0", "cno")
    if frame[3] == 0x13:
        names = ("gnss_id", "sv_id", signal, "freq_id", "num_words", "chn", "version")
        fields = dict(zip(names, payload[:7], strict=True))
        fields["dwrd"] = np.frombuffer(payload[8:], "<u4").tolist()
        return "ublox_ubx_msgs/msg/UBXRxmSfrbx" if dgnss else "ublox_msgs/msg/RxmSFRBX", fields
    names = ("pr_mes", "cp_mes", "do_mes", "gnss_id", "sv_id", signal, "freq_id", "locktime", cn0)
    names += ("pr_stdev", "cp_stdev", "do_stdev", "trk_stat")
    rows = [
        dict(zip(names, row, strict=True)) for row in struct.iter_unpack("<ddf4BH5Bx", payload[16:])
    ]
    names = ("rcv_tow", "week", "leap_s", "num_meas")
    fields = dict(zip(names, struct.unpack_from("<dHbB", payload), strict=True))
    if not dgnss:
        return "ublox_msgs/msg/RxmRAWX", fields | {"meas": rows}
    for row in rows:
        flags = enumerate(("pr_valid", "cp_valid", "half_cyc", "sub_half_cyc"))
        row["trk_stat"] = {name: bool(row["trk_stat"] >> bit & 1) for bit, name in flags}
    return "ublox_ubx_msgs/msg/UBXRxmRawx", fields | {"rawx_data": rows}


def gnss_comm_message(record):
    if isinstance(record, ObservationEpoch):
        satellites = [each for each in dict.fromkeys(record.satellite.tolist()) if each < 5000]
        return "gnss_comm/msg/GnssMeasMsg", {"meas": [_observation(record, s) for s in satellites]}
    if isinstance(record, KeplerEphemeris):
        return "gnss_comm/msg/GnssEphemMsg", _ephemeris(record) | {
            "toc": _time(record.toc_ns), "iode": record.issue, "ura": record.accuracy_m,
            "code": 258 if record.galileo_fnav else 513, "a": record.sqrt_a**2,
            "e": record.eccentricity, "i0": record.i0_rad, "omg": record.perigee_rad,
            "omg0": record.omega0_rad, "m0": record.m0_rad, "delta_n": record.delta_n_radps,
            "omg_dot": record.omega_dot_radps, "i_dot": record.i_dot_radps, "cuc": record.cuc_rad,
            "cus": record.cus_rad, "crc": record.crc_m, "crs": record.crs_m, "cic": record.cic_rad,
            "cis": record.cis_rad, "af0": record.af0_s, "af1": record.af1, "af2": record.af2_per_s,
            "tgd0": record.group_delay_s[0], "tgd1": record.group_delay_s[1],
        }  # fmt: skip
    if isinstance(record, GlonassEphemeris):
        fields = {"freqo": record.channel, "tau_n": -record.clock_bias_s}
        fields["gamma"] = record.clock_drift
        vectors = (record.position_m, record.velocity_mps, record.acceleration_mps2)
        for name, vector in zip(("pos", "vel", "acc"), vectors, strict=True):
            fields |= {f"{name}_{axis}": value for axis, value in zip("xyz", vector, strict=True)}
        return "gnss_comm/msg/GnssGloEphemMsg", _ephemeris(record) | fields
    return "gnss_comm/msg/StampedFloat64Array", {"data": [*record.alpha, *record.beta]}


def _time(time_ns):
    return dict(zip(("week", "tow"), gps_time.to_week(time_ns), strict=True))


def _number(satellite):
    return GNSS_COMM_FIRST_SATELLITE[satellite // 1000] + satellite % 1000 - 1


def _ephemeris(record):
    return {"sat": _number(record.satellite), "toe": _time(record.toe_ns), "health": record.health}


def _observation(epoch, satellite):
    rows = epoch.select(np.flatnonzero(epoch.satellite == satellite))
    columns = {
        "freqs": rows.frequency_hz, "cn0": rows.cn0_dbhz, "lli": rows.loss_of_lock,
        "psr": rows.pseudorange_m, "cp": rows.phase_cycles, "dopp": rows.doppler_hz,
    }  # fmt: skip
    return {name: np.nan_to_num(column).tolist() for name, column in columns.items()} | {
        "time": _time(epoch.time_ns),
        "sat": _number(satellite),
        "code": [GNSS_COMM_CODES[signal_name(signal)] for signal in rows.signal],
    }

"""Every public RINEX sample, value by value, against RTKLIB and georinex."""

import gzip
import re
import shutil
import subprocess
from collections import Counter, defaultdict

import numpy as np
import pytest

from gnss_ins_ukf.formats.recording import read_gnss
from gnss_ins_ukf.formats.rinex.writer import write_navigation, write_observations
from gnss_ins_ukf.geodesy import gps_time
from gnss_ins_ukf.gnss.signals import parse_satellite, signal_id, signal_name
from gnss_ins_ukf.records import GlonassEphemeris, KeplerEphemeris, ObservationEpoch

KEPLER_NAMES = {
    "af0_s": "f0", "af1": "f1", "af2_per_s": "f2", "eccentricity": "e", "i0_rad": "i0",
    "omega0_rad": "OMG0", "perigee_rad": "omg", "m0_rad": "M0", "delta_n_radps": "deln",
    "omega_dot_radps": "OMGd", "i_dot_radps": "idot", "cuc_rad": "cuc", "cus_rad": "cus",
    "crc_m": "crc", "crs_m": "crs", "cic_rad": "cic", "cis_rad": "cis", "issue": "iode",
    "health": "svh",
}  # fmt: skip


def samples(shared_data, *patterns):
    found = sorted(path for pattern in patterns for path in shared_data.glob(f"formats/{pattern}"))
    assert found
    return found


def epochs_of(path):
    tally = Counter()
    epochs = [r for r in read_gnss(path, tally=tally) if isinstance(r, ObservationEpoch)]
    assert not tally["damaged_records"], path
    return epochs


def table_of(epoch):
    return np.column_stack(
        [epoch.pseudorange_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz]
    )


@pytest.fixture
def read_with_rtklib(tmp_path):
    lib = pytest.importorskip("pyrtklib5")

    def read(path):
        if path.suffix == ".gz":
            data, path = gzip.decompress(path.read_bytes()), tmp_path / path.stem
            path.write_bytes(data)
        observations, navigation = lib.obs_t(), lib.nav_t()
        lib.readrnx(str(path), 1, "", observations, navigation, lib.sta_t())
        return observations, navigation

    names = [f"{letter}{number:02d}" for letter in "GRECJSI" for number in range(1, 64)]
    satellites = {lib.satid2no(name): parse_satellite(name) for name in names}
    read.code, read.satellite = lib.code2obs, satellites.__getitem__
    return read


def time_ns(time):
    return time.time * gps_time.SECOND_NS + round(time.sec * 1e9) - gps_time.GPS_EPOCH_UNIX_NS


def test_observations_agree_with_rtklib(shared_data, read_with_rtklib):
    for path in samples(shared_data, "navsolutions/OBS/*/*", "rtklib/*.05o"):
        ours = defaultdict(list)  # by band: RTKLIB guesses version 2's tracking modes differently
        for epoch in epochs_of(path):
            for satellite, signal, row in zip(
                epoch.satellite, epoch.signal, np.nan_to_num(table_of(epoch)), strict=True
            ):
                ours[epoch.time_ns, satellite, signal_name(signal)[0]].append(row)
        theirs, _ = read_with_rtklib(path)
        assert theirs.n, path
        for data in (theirs.data[i] for i in range(theirs.n)):
            key = (time_ns(data.time), read_with_rtklib.satellite(data.sat))
            if path.name.startswith("AJAC") and key[1] // 1000 == 3:
                continue  # RTKLIB overruns its arrays on the fourth band; georinex checks these
            for slot, code in enumerate(data.code):
                row = np.array([data.P[slot], data.L[slot], data.D[slot], data.SNR[slot]])
                if row[:3].any():
                    rows = np.array(ours[(*key, read_with_rtklib.code(code)[0])]).reshape(-1, 4)
                    agrees = (np.abs(rows - row) < 5e-4).any(axis=0) | (row == 0)
                    assert agrees.all(), (path.name, key, row, rows)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["DUTH0630.22O", "NOA10630.22O"])
def test_every_signal_agrees_with_georinex(shared_data, name):
    path = shared_data / "formats/navsolutions/OBS/V3" / name
    theirs = pytest.importorskip("georinex").load(path, useindicators=False)
    expected = {}
    for kind, values in theirs.data_vars.items():
        for epoch, satellite in np.argwhere(np.nan_to_num(values.values) != 0):
            key = (epoch, parse_satellite(str(theirs.sv.values[satellite])), signal_id(kind[1:]))
            expected[(*key, "CLDS".index(kind[0]))] = values.values[epoch, satellite]
    found = {
        (index, epoch.satellite[row], epoch.signal[row], kind): table_of(epoch)[row, kind]
        for index, epoch in enumerate(epochs_of(path))
        for row, kind in np.argwhere(np.isfinite(table_of(epoch)))
    }
    assert found == expected


@pytest.mark.filterwarnings("ignore")
def test_version_2_agrees_with_georinex(shared_data):
    path = shared_data / "formats/navsolutions/OBS/V2/AJAC3550.21O"
    theirs = pytest.importorskip("georinex").load(path, fast=False)
    expected = sorted(
        (epoch, parse_satellite(str(theirs.sv.values[sv])), kind[1], values.values[epoch, sv])
        for kind, values in theirs.data_vars.items()
        for epoch, sv in np.argwhere(np.isfinite(values.values))
    )
    assert expected == sorted(
        (index, e.satellite[row], signal_name(e.signal[row])[0], table_of(e)[row, kind])
        for index, e in enumerate(epochs_of(path))
        for row, kind in np.argwhere(np.isfinite(table_of(e)))
    )


def test_hatanaka_files_equal_their_expansion(shared_data, tmp_path):
    hatanaka = pytest.importorskip("hatanaka")
    for path in samples(shared_data, "navsolutions/CRNX/*/*"):
        (tmp_path / "plain").write_bytes(hatanaka.decompress(path))
        streamed, plain = epochs_of(path), epochs_of(tmp_path / "plain")
        assert [e.time_ns for e in streamed] == [e.time_ns for e in plain] != []
        np.testing.assert_array_equal(*(np.vstack([*map(table_of, e)]) for e in (streamed, plain)))


def test_ephemerides_agree_with_rtklib(shared_data, read_with_rtklib, tmp_path):
    compared = Counter()
    for path in samples(shared_data, "navsolutions/NAV/*/*", "rtklib/*.05n", "../*/*_MN.rnx.gz"):
        tally, ours = Counter(), defaultdict(list)
        for record in read_gnss(path, tally=tally):
            if isinstance(record, KeplerEphemeris | GlonassEphemeris):
                ours[record.satellite, record.toe_ns].append(record)
        assert ours and not tally["damaged_records"], path
        if path.parent.name == "V4":
            path = as_version_3(path, tmp_path)
        _, theirs = read_with_rtklib(path)
        for eph in (theirs.eph[i] for i in range(theirs.n)):
            satellite = read_with_rtklib.satellite(eph.sat)
            if satellite < parse_satellite("S00"):
                candidates = ours[satellite, time_ns(eph.toe)]
                assert any(same_orbit(record, eph) for record in candidates), (path, satellite)
                compared[satellite // 1000] += 1
        for eph in (theirs.geph[i] for i in range(theirs.ng)):
            record = ours[read_with_rtklib.satellite(eph.sat), time_ns(eph.toe)][0]
            assert (record.channel, record.health) == (eph.frq, eph.svh & 1)
            assert [
                -record.clock_bias_s,
                record.clock_drift,
                *record.position_m,
                *record.velocity_mps,
                *record.acceleration_mps2,
            ] == pytest.approx([eph.taun, eph.gamn, *eph.pos, *eph.vel, *eph.acc], rel=1e-12, abs=0)
            compared[2] += 1
    assert len(compared) == 5 and compared.total() > 11_000


def as_version_3(path, folder):
    """RTKLIB cannot tell version 4's messages apart, so give it only the legacy ones."""
    header, *records = gzip.decompress(path.read_bytes()).decode().split("\n> ")
    legacy = [r.partition("\n")[2] for r in records if re.match("EPH .* ([LIF]NAV|D.|FDMA)", r)]
    (folder / "legacy").write_text("\n".join([header.replace("4.00", "3.05"), *legacy]) + "\n")
    return folder / "legacy"


def same_orbit(record, eph):
    return (
        all(getattr(record, ours) == getattr(eph, theirs) for ours, theirs in KEPLER_NAMES.items())
        and abs(record.sqrt_a**2 - eph.A) < 1e-7
        and record.toc_ns == time_ns(eph.toc)
        and record.group_delay_s == (eph.tgd[0], eph.tgd[1])
        and record.galileo_fnav == (record.satellite // 1000 == 3 and bool(eph.code & 2))
    )


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's programs are not installed")
def test_rtklib_solves_our_files_as_it_solves_the_originals(shared_data, tmp_path):
    for name, source in (("a.obs", "3034265G.21O.gz"), ("a.nav", "SEPT2650.21P.gz")):
        (tmp_path / name).write_bytes(
            gzip.decompress((shared_data / "japan_rtk" / source).read_bytes())
        )
    write_observations(tmp_path / "b.obs", epochs_of(tmp_path / "a.obs"))
    write_navigation(tmp_path / "b.nav", read_gnss(tmp_path / "a.nav"))

    def solve(stem):
        command = ["rnx2rtkp", "-p", "0", "-e", "-ti", "30", f"{stem}.obs", f"{stem}.nav"]
        text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
        return np.loadtxt(text.splitlines(), comments="%", usecols=(2, 3, 4, 6), ndmin=2)

    original = solve("a")
    assert len(original) == 12
    np.testing.assert_allclose(solve("b"), original, rtol=0, atol=0.01)

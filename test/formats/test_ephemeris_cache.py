import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.formats.ephemeris_cache import EphemerisCache
from gnss_ins_ukf.records import GlonassEphemeris, IonosphereParameters, KeplerEphemeris

TOE_NS = 1_440_439_200_000_000_001
KEPLER = KeplerEphemeris(
    1010, TOE_NS, TOE_NS, 7, 0, 2.0, 0.0, 1e-4, 1e-12, 0.0, (1e-9, 0.0), 5153.6, *[0.01 / 3] * 14
)
GLONASS = GlonassEphemeris(2003, TOE_NS, -4, 0, 1e-5, 0.0, (2e7, 1e7, 0.1), (1, 2, 3), (0, 0, 1e-6))
IONOSPHERE = IonosphereParameters(1, (1e-8, 0.0, 0.0, 0.0), (9e4, 0.0, 0.0, 0.0))


def save(path, *records):
    cache = EphemerisCache(path)
    for record in records:
        cache.add(record)
    cache.save_if_changed()
    return cache


def test_records_come_back_exactly(tmp_path):
    fnav = dataclasses.replace(KEPLER, satellite=np.int64(3001), galileo_fnav=True)
    records = [KEPLER, GLONASS, IONOSPHERE, fnav]
    save(tmp_path / "new/cache.json", *records)
    assert EphemerisCache(tmp_path / "new/cache.json").load() == records
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["cache.json"]


def test_a_restart_keeps_what_was_loaded_and_writes_only_on_change(tmp_path):
    path = tmp_path / "cache.json"
    save(path, KEPLER)
    inode, cache = path.stat().st_ino, EphemerisCache(path)
    cache.add(*cache.load())
    cache.save_if_changed()
    assert path.stat().st_ino == inode
    cache.add(GLONASS)
    cache.save_if_changed()
    assert path.stat().st_ino != inode  # replaced whole, never rewritten in place
    assert EphemerisCache(path).load() == [KEPLER, GLONASS]


def test_size_is_bounded(tmp_path):
    issues = [dataclasses.replace(KEPLER, toe_ns=TOE_NS + n) for n in range(50)]
    save(tmp_path / "one", *issues)
    assert EphemerisCache(tmp_path / "one").load() == issues[-2:]
    save(tmp_path / "many", *(dataclasses.replace(KEPLER, satellite=n) for n in range(1000)))
    assert len(EphemerisCache(tmp_path / "many").load()) == 400


def test_a_change_of_health_replaces_the_record_and_nan_is_left_out(tmp_path):
    unhealthy = dataclasses.replace(KEPLER, health=63)
    save(tmp_path / "cache", KEPLER, unhealthy, dataclasses.replace(GLONASS, clock_drift=np.nan))
    assert EphemerisCache(tmp_path / "cache").load() == [unhealthy]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: "",
        lambda text: "\0" * len(text),
        lambda text: text.replace('"version": 1', '"version": 2'),
        lambda text: text.replace("5153.6", "NaN"),
        lambda text: text.replace("5153.6", '"big"'),
        lambda text: text.replace("sqrt_a", "a"),
    ],
)
def test_a_damaged_cache_is_reported_ignored_and_replaced(tmp_path, caplog, damage):
    path = tmp_path / "cache.json"
    save(path, KEPLER)
    path.write_text(damage(path.read_text()))
    assert EphemerisCache(path).load() == []
    assert len(caplog.records) == 1 and str(path) in caplog.text
    save(path, GLONASS)
    assert EphemerisCache(path).load() == [GLONASS]


JSON = st.recursive(st.none() | st.text(max_size=3), st.lists, max_leaves=3)


@given(name=st.sampled_from(["kind", "toe_ns", "af1", "group_delay_s"]), value=JSON)
def test_a_field_of_the_wrong_type_is_never_let_through(tmp_path_factory, name, value):
    path = tmp_path_factory.mktemp("cache") / "cache.json"
    save(path, KEPLER)
    document = json.loads(path.read_text())
    document["records"][0][name] = value
    path.write_text(json.dumps(document))
    assert EphemerisCache(path).load() == []


def test_another_kind_of_file_is_never_overwritten(tmp_path, caplog):
    path = tmp_path / "broadcast.nav"
    path.write_text("     3.04           N: GNSS NAV DATA")
    save(path, KEPLER).save_if_changed()
    assert path.read_text().endswith("NAV DATA")
    assert len(caplog.records) == 1 and "another kind of file" in caplog.text


def test_a_missing_cache_is_silent_and_an_unwritable_one_warns(tmp_path, caplog):
    assert EphemerisCache(tmp_path / "none").load() == [] and not caplog.records
    (tmp_path / "file").touch()
    save(tmp_path / "file/cache.json", KEPLER)
    assert "cannot be written" in caplog.text

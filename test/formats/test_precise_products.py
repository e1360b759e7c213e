"""SP3, clock RINEX, ANTEX, BLQ and Bias-SINEX: values, gaps, saved forms and damage."""

import contextlib
import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.products import load_products
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS as C
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, from_calendar, to_calendar
from gnss_ins_ukf.gnss.precise.antennas import PatternTable
from gnss_ins_ukf.gnss.signals import signal_id

START_NS = from_calendar(2020, 6, 25)
G01 = np.array([1001])


def true_orbit_m(time_s):
    along, spin = 1.4585e-4 * time_s, np.exp(-7.292115e-5j * time_s)
    equatorial = (np.cos(along) + 0.6j * np.sin(along)) * spin
    return 2.656e7 * np.array([equatorial.real, equatorial.imag, 0.8 * np.sin(along)])


def date(time_s):
    return f"{to_calendar(START_NS + time_s * SECOND_NS):%Y %m %d %H %M %S}.000000"


def sp3(steps=range(40), time_system="GPS", manoeuvre=None):
    text = f"#dP{date(0)}00      96 ORBIT IGS14 FIT TEST\n## 2111\n%c M  cc {time_system} ccc\n"
    for step in steps:
        values = "".join(f"{v:14.6f}" for v in (*true_orbit_m(step * 900) / 1e3, 100 + step / 1e3))
        text += f"*  {date(step * 900)}00\nPG01{values}{'M' * (step == manoeuvre):>19}\n"
    return text + "EOF\n"


def clocks(steps=range(40), jump_from=999):
    text = f"{'     3.00           C':60}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
    for step in steps:
        value = 2e-4 + step * 1e-9 + 1e-6 * (step >= jump_from)
        text += f"AS G01  {date(step * 30)}  1   {value:19.12E}\n"
    return text


def antex(up_mm=1500.0, release=2100):
    rows = [
        ("     1.4            M", "ANTEX VERSION / SYST"),
        ("", "START OF ANTENNA"),
        ("BLOCK IIF           G01                 G063", "TYPE / SERIAL NO"),
        ("   180.0", "DAZI"),
        ("     0.0  10.0   5.0", "ZEN1 / ZEN2 / DZEN"),
        ("  2011     7    16     0     0    0.0000000", "VALID FROM"),
        (f"IGS14_{release}", "SINEX CODE"),
        ("   G01", "START OF FREQUENCY"),
        (f"    394.00      0.00{up_mm:10.2f}", "NORTH / EAST / UP"),
        ("   NOAZI    0.00    2.00    4.00", ""),
        ("     0.0    0.00    1.00    2.00", ""),
        ("   180.0    0.00    3.00    6.00", ""),
        ("   360.0    0.00    1.00    2.00", ""),
        ("   G01", "END OF FREQUENCY"),
        ("", "END OF ANTENNA"),
    ]
    return "".join(f"{content:60}{label}\n" for content, label in rows)


def biases(*rows):
    rows = rows or (("OSB", "C1C", "", 2.0), ("OSB", "C2W", "", -1.0))
    span = "2020:177:00000 2020:178:00000"
    return "%=BIA 1.00\n" + "".join(
        f" {kind}  G063 G01           {first}  {second:3}  {span} ns   {ns:21.4f}      0.0065\n"
        for kind, first, second, ns in rows
    )


BLQ = "$$ Ocean loading\n  ESBC\n$$ lon/lat:    8.4568   55.4936\n" + (
    ("  .00275" * 11 + "\n") * 3 + ("  -125.1" * 11 + "\n") * 3
)
SAMPLES = {"sp3": sp3(), "clk": clocks(), "antex": antex(), "blq": BLQ, "bias": biases()}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")

    def load_texts(kind, *contents):
        paths = [folder / f"{kind}{index}" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_products(**{kind: paths[0] if kind in ("blq", "bias") else paths})

    return load_texts


def digest(products):
    time_ns = START_NS + 500 * SECOND_NS
    antenna = products.antennas.of_satellite(1001, time_ns)
    return repr(
        (
            products.orbits.at(G01, time_ns),
            products.clocks.at(G01, time_ns),
            products.orbit_file_clocks.at(G01, time_ns),
            antenna and antenna.patterns,
            products.biases.of(1001, signal_id("1C"), time_ns),
            products.loading_sites,
        )
    )


def has_orbit(products, steps):
    times_ns = START_NS + np.rint(np.array(steps) * 900e9).astype(np.int64)
    return np.isfinite(products.orbits.at(np.full(len(steps), 1001), times_ns)[0][:, 0]).tolist()


@given(st.floats(3600, 31_000))
def test_orbits_join_across_files_in_any_order(load, time_s):
    products = load("sp3", sp3(range(20, 40)), sp3(range(21)))
    position_m, velocity_mps = products.orbits.at(G01, START_NS, time_s)
    assert position_m[0] == pytest.approx(true_orbit_m(time_s), abs=2e-3)
    expected_mps = true_orbit_m(time_s + 0.5) - true_orbit_m(time_s - 0.5)
    assert velocity_mps[0] == pytest.approx(expected_mps, abs=1e-4)


def test_there_is_no_orbit_in_a_gap_a_manoeuvre_a_short_arc_or_past_the_end(load):
    products = load("sp3", sp3([*range(15), *range(16, 40), *range(45, 50)], manoeuvre=28))
    assert has_orbit(products, [-1e-4, 13.5, 16.5, 26.5, 28.5, 39]) == [True] * 6
    assert has_orbit(products, [-0.1, 14.5, 27.5, 39.1, 47, 50]) == [False] * 6
    assert np.isnan(products.orbits.at(np.array([1002, 7]), START_NS)[0]).all()


def test_clocks_bridge_a_short_gap_but_not_a_long_one_or_a_reset(load):
    products = load("clk", clocks([*range(10), *range(11, 20), *range(30, 60)], jump_from=45))
    states = products.clocks.at(np.full(5, 1001), START_NS, 30 * np.array([2.5, 10, 25, 44.5, 61]))
    assert states.clock_s[:2] == pytest.approx([2e-4 + 2.5e-9, 2e-4 + 1e-8], abs=1e-15)
    assert np.isnan(states.clock_s[2:]).all()


def test_the_orbit_file_s_clocks_serve_where_the_clock_file_ends(tmp_path):
    (tmp_path / "a").write_text(sp3())
    (tmp_path / "b").write_text(clocks())
    products = load_products([tmp_path / "a"], [tmp_path / "b"])
    sent = [products.transmission(G01, START_NS + s * SECOND_NS, np.ones(1)) for s in (600, 9000)]
    assert [item.clock_m[0] / C for item in sent] == pytest.approx([2e-4, 1e-4], rel=1e-3)


def test_time_systems_are_honoured(load):
    utc, gps = load("sp3", sp3(time_system="UTC")), load("sp3", sp3())
    later = utc.orbits.at(G01, START_NS, 9018.0)[0]
    assert later == pytest.approx(gps.orbits.at(G01, START_NS, 9000.0)[0], abs=1e-3)
    with pytest.raises(InputError, match="time system 'XYZ'"):
        load("sp3", sp3(time_system="XYZ"))


def test_the_newest_calibration_wins_and_azimuth_is_interpolated(load):
    for files in ((antex(1000, 1627), antex()), (antex(), antex(1000, 1627))):
        antennas = load("antex", *files).antennas
        pattern = antennas.of_satellite(1001, START_NS).pattern(1001, 5)
        assert pattern.offset_m.tolist() == [0.394, 0.0, 1.5]
    table = PatternTable([(antennas.of_satellite(1001, START_NS), 1001, (1,), (1.0,))] * 2)
    near, far = np.radians([7.5, 14])  # from nadir, at azimuths of 90° and 180°
    rays = np.array([[np.sin(near), 0, np.cos(near)], [0, -np.sin(far), np.cos(far)]])
    assert table.range_m(rays)[1] == pytest.approx([3e-3, 6e-3])
    assert antennas.of_satellite(1001, from_calendar(2010, 1, 1)) is None


def test_differential_biases_give_the_absolute_ones(load):
    rows = (("DSB", "C1C", "C1W", 1.0), ("DSB", "C1W", "C2W", -6.0))
    known = load("bias", biases(*rows)).biases
    coarse, first, second = (known.of(1001, signal_id(s), START_NS) for s in ("1C", "1W", "2W"))
    assert (coarse - first, first - second) == pytest.approx((1e-9 * C, -6e-9 * C))
    assert 2.545728 * first - 1.545728 * second == pytest.approx(0.0, abs=1e-5)
    assert known.of(1001, signal_id("1C"), from_calendar(2021, 1, 1)) is None


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: "\n" + re.sub(r" *\n", "\n\n", text).rstrip(),
        lambda text: "Downloaded on Monday\n" + text.replace("\n", "   \n"),
    ],
)
def test_saved_forms_give_the_clean_result(load, kind, save):
    assert digest(load(kind, save(SAMPLES[kind]))) == digest(load(kind, SAMPLES[kind]))
    assert digest(load(kind, SAMPLES[kind])) != digest(load_products())


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_wrong_or_empty_file_is_named(load, kind):
    for other in SAMPLES.keys() - {kind}:
        with pytest.raises(InputError, match=f"give it with --{other}"):
            load(kind, SAMPLES[other])
    for content in ("", "a,b\n1,2\n"):
        with pytest.raises(InputError, match=f"{kind}0 (is empty|holds no)"):
            load(kind, content)


@given(st.integers(1, 50))
def test_a_line_cut_short_is_never_misread(load, cut):
    states = load("clk", clocks()[:-cut]).clocks.at(G01, START_NS, 30.0 * 39)
    assert np.isnan(states.clock_s[0]) or states.clock_s[0] == pytest.approx(
        2e-4 + 39e-9, abs=1e-16
    )
    bias_m = load("bias", biases()[:-cut]).biases.of(1001, signal_id("2W"), START_NS)
    assert bias_m is None or bias_m == pytest.approx(-1e-9 * C)


@pytest.mark.parametrize("kind", SAMPLES)
@given(st.data())
def test_damage_gives_a_message_or_usable_products(load, kind, data):
    content = bytearray(SAMPLES[kind].encode())
    junk = st.sampled_from([b"", b"\n", b"nan", b"9" * 25, b"-", b"1e999"]) | st.binary(max_size=6)
    for _ in range(data.draw(st.integers(1, 6))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 12))] = data.draw(junk)
    with contextlib.suppress(InputError):
        assert not re.search(r"\binf\b", digest(load(kind, bytes(content))))


@pytest.mark.parametrize(
    ("name", "when", "position_km", "clock_us"),
    [
        ("A/emr08874.sp3", (1997, 1, 9), (15216.987064, 21732.838988, 1335.487660), 10.539895),
        ("C/co108870.sp3", (1997, 1, 5), (15439.211089, 21527.722470, -1767.012001), 10.550979),
        (
            "C/ESA0OPSRAP_20232390000_01D_15M_ORB.SP3.gz",
            (2023, 8, 27),
            (-22056.293631, -14953.673113, 1941.197502),
            167.227271,
        ),
        (
            "D/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz",
            (2023, 2, 19),
            (20308.731285, 11790.619637, 12427.122166),
            211.020877,
        ),
    ],
)
def test_real_orbit_files(shared_data, caplog, name, when, position_km, clock_us):
    products = load_products([shared_data / "formats/navsolutions/SP3" / name])
    position_m = products.orbits.at(G01, from_calendar(*when))[0][0]
    clock_s = products.orbit_file_clocks.at(G01, from_calendar(*when)).clock_s[0]
    assert position_m / 1e3 == pytest.approx(position_km, abs=1e-6)
    assert clock_s * 1e6 == pytest.approx(clock_us, abs=1e-6)
    assert not caplog.records


def test_real_clock_antenna_and_bias_files(shared_data):
    samples = shared_data / "formats/navsolutions"
    products = load_products(
        clk=[*samples.glob("CLK/V2/*"), *samples.glob("CLK/V3/example[12].txt")],
        antex=[*samples.glob("ATX/V1/*"), shared_data / "formats/cssrlib_test.atx"],
        bias=shared_data / "japan_rtk/COD0MGXFIN_20212650000_01D_01D_OSB.BIA.gz",
    )
    clock_s = products.clocks.at(G01, from_calendar(2019, 1, 8)).clock_s[0]
    assert clock_s == pytest.approx(-0.141648778557e-03, abs=1e-16)
    offset_m = products.antennas.of_receiver("ROULAR25.R4 LEIT").pattern(1001, 1).offset_m
    assert offset_m * 1e3 == pytest.approx([-0.88, 0.04, 154.98])
    assert products.antennas.of_receiver("TRM59800.80     SCIS").model.endswith("NONE")
    bias_m = products.biases.of(1005, signal_id("1C"), from_calendar(2021, 9, 22, 6))
    assert bias_m == pytest.approx(-1.1046e-9 * C)
    with pytest.raises(InputError, match="no satellite clocks"):
        load_products(clk=[samples / "CLK/V3/example3.txt"])

"""Precise orbit, clock and antenna files that describe the simulated satellites exactly."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.formats.output_file import atomic_output
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, SECOND_NS, to_calendar, to_week
from gnss_ins_ukf.gnss import signals
from gnss_ins_ukf.gnss.precise.products import eccentricity_effect
from gnss_ins_ukf.records import KeplerEphemeris
from gnss_ins_ukf.sim.propagation import Sky
from gnss_ins_ukf.sim.receiver import ANTENNA, SIGNALS
from gnss_ins_ukf.sim.scenario import Scenario

PRODUCT_FILES = {"sp3": "orbits.sp3", "clk": "clocks.clk", "antex": "antennas.atx"}
_ORBIT_STEP_S, _CLOCK_STEP_S = 300, 10
_ORBIT_MARGIN_S = 6 * _ORBIT_STEP_S  # half an interpolation window
_GPS_EPOCH_MJD = 44244
_SP3_IDS_PER_LINE = 17
_ANTENNA_BELOW_MASS_M = 1.0
LABEL = "SIMULATED by gnss-ins-ukf"


def write_products(scenario: Scenario, folder: Path) -> dict[str, Path]:
    """Write the three files, and return their paths under the keys of `PRODUCT_FILES`."""
    sky = Sky(scenario, margin_s=_ORBIT_MARGIN_S + _ORBIT_STEP_S)
    texts = {"sp3": _sp3(scenario, sky), "clk": _clk(scenario, sky), "antex": _antex(sky)}
    paths = {kind: folder / name for kind, name in PRODUCT_FILES.items()}
    for kind, lines in texts.items():
        with atomic_output(paths[kind]) as file:
            file.writelines(f"{line}\n" for line in lines)
    return paths


def _times_ns(scenario: Scenario, step_s: int, margin_s: int) -> Ints:
    step_ns = step_s * SECOND_NS
    first_ns = (scenario.start_ns - margin_s * SECOND_NS) // step_ns * step_ns
    count = int(scenario.duration_s + 2 * margin_s) // step_s + 2
    return first_ns + step_ns * np.arange(count)


def _rows(scenario: Scenario, sky: Sky, times_ns: Ints) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each time with the centres of mass, and ionosphere-free clocks without relativity."""
    records = {record.satellite: record for record in sky.ephemerides}
    delay_m = np.zeros(len(sky.satellites))
    for index, satellite in enumerate(sky.satellites.tolist()):
        record, system = records[satellite], signals.system_of(satellite)
        if system == signals.System.BEIDOU and isinstance(record, KeplerEphemeris):
            first, second = (
                signals.carrier_frequency_hz(satellite, signals.signal_id(code)) ** 2
                for code in SIGNALS[system]
            )
            delay_m[index] = SPEED_OF_LIGHT_MPS * record.group_delay_s[0] * first / (first - second)
    for chunk_ns in np.array_split(times_ns, 1 + len(times_ns) // 256):
        shape = (len(chunk_ns), len(sky.satellites))
        states = sky.store.states(np.tile(sky.satellites, shape[0]), np.repeat(chunk_ns, shape[1]))
        relativity_m, _ = eccentricity_effect(states.position_ecef_m, states.velocity_ecef_mps)
        extra_m = sky.clock_errors_m((chunk_ns - scenario.start_ns) / 1e9) - delay_m
        extra_m -= relativity_m.reshape(shape)
        clock_s = states.clock_s.reshape(shape) + extra_m / SPEED_OF_LIGHT_MPS
        positions_m = states.position_ecef_m.reshape(*shape, 3)
        positions_m *= 1 + _ANTENNA_BELOW_MASS_M / np.linalg.norm(positions_m, axis=2)[..., None]
        yield from zip(chunk_ns.tolist(), positions_m, clock_s, strict=True)


def _date(time_ns: int, seconds_format: str) -> str:
    t = to_calendar(time_ns)
    return f"{t.year:4d}{t.month:3d}{t.day:3d}{t.hour:3d}{t.minute:3d}{t.second:{seconds_format}}"


def _names(sky: Sky) -> list[str]:
    return [signals.satellite_name(satellite) for satellite in sky.satellites.tolist()]


def _labelled(text: str, label: str) -> str:
    return f"{text:60}{label}"


def _sp3(scenario: Scenario, sky: Sky) -> Iterator[str]:
    times_ns, names = _times_ns(scenario, _ORBIT_STEP_S, _ORBIT_MARGIN_S), _names(sky)
    (week, tow_s), (days, rest_ns) = to_week(times_ns[0]), divmod(int(times_ns[0]), DAY_NS)
    yield f"#dP{_date(times_ns[0], '12.8f')} {len(times_ns):7d} ORBIT WGS84 FIT  SIM"
    yield (
        f"## {week:4d} {tow_s:15.8f} {_ORBIT_STEP_S:14.8f} "
        f"{_GPS_EPOCH_MJD + days:5d} {rest_ns / DAY_NS:15.13f}"
    )
    starts = range(0, max(len(names), 5 * _SP3_IDS_PER_LINE), _SP3_IDS_PER_LINE)
    groups = [names[start : start + _SP3_IDS_PER_LINE] for start in starts]
    for line, group in enumerate(groups):
        count = "" if line else len(names)
        yield f"+  {count:>3}   " + "".join(group) + "  0" * (_SP3_IDS_PER_LINE - len(group))
    for group in groups:
        yield "++       " + "  4" * len(group) + "  0" * (_SP3_IDS_PER_LINE - len(group))
    for start in ("M  cc GPS", "cc cc ccc"):
        yield f"%c {start} ccc" + " cccc" * 4 + " ccccc" * 4
    yield from [f"%f {0:10.7f} {0:12.9f} {0:14.11f} {0:18.15f}"] * 2
    yield from ["%i" + f"{0:5d}" * 4 + f"{0:7d}" * 4 + f"{0:10d}"] * 2
    yield from [f"/* {LABEL}", "/* ", "/* ", "/* "]
    for time_ns, positions_m, clocks_s in _rows(scenario, sky, times_ns):
        yield f"*  {_date(time_ns, '12.8f')}"
        for name, (x, y, z), clock_s in zip(names, positions_m / 1e3, clocks_s, strict=True):
            yield f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{clock_s * 1e6:14.6f}"
    yield "EOF"


def _clk(scenario: Scenario, sky: Sky) -> Iterator[str]:
    yield _labelled(f"{3.0:9.2f}{'':11}{'C':20}M", "RINEX VERSION / TYPE")
    yield _labelled("gnss-ins-ukf", "PGM / RUN BY / DATE")
    yield _labelled(LABEL, "COMMENT")
    yield _labelled("   GPS", "TIME SYSTEM ID")
    yield _labelled("     1    AS", "# / TYPES OF DATA")
    yield _labelled("", "END OF HEADER")
    names, times_ns = _names(sky), _times_ns(scenario, _CLOCK_STEP_S, 3 * _CLOCK_STEP_S)
    for time_ns, _, clocks_s in _rows(scenario, sky, times_ns):
        date = _date(time_ns, "10.6f")
        for name, clock_s in zip(names, clocks_s.tolist(), strict=True):
            yield f"AS {name}  {date}  1   {clock_s:19.12E}"


def _antex(sky: Sky) -> Iterator[str]:
    yield _labelled(f"{1.4:8.1f}{'':12}M", "ANTEX VERSION / SYST")
    yield _labelled("A", "PCV TYPE / REFANT")
    yield _labelled(LABEL, "COMMENT")
    yield _labelled("", "END OF HEADER")
    bands = {
        letter: [f"{letter}0{code[0]}" for code in SIGNALS.get(system, ())]
        for letter, system in signals.SYSTEM_OF_LETTER.items()
    }
    for name in _names(sky):
        yield from _antenna(f"{'SIMULATED':20}{name}", bands[name[0]], 15, _ANTENNA_BELOW_MASS_M)
    yield from _antenna(
        ANTENNA.model, [band for letter in "GRECJ" for band in bands[letter]], 90, 0.0
    )


def _antenna(title: str, bands: list[str], widest_deg: int, up_m: float) -> Iterator[str]:
    yield _labelled("", "START OF ANTENNA")
    yield _labelled(title, "TYPE / SERIAL NO")
    yield _labelled(f"{'':40}{0:6d}", "METH / BY / # / DATE")
    yield _labelled(f"{0:8.1f}", "DAZI")
    yield _labelled(f"{0:8.1f}{widest_deg:6.1f}{5:6.1f}", "ZEN1 / ZEN2 / DZEN")
    yield _labelled(f"{len(bands):6d}", "# OF FREQUENCIES")
    for band in bands:
        yield _labelled(f"   {band}", "START OF FREQUENCY")
        yield _labelled(f"{0:10.2f}{0:10.2f}{up_m * 1e3:10.2f}", "NORTH / EAST / UP")
        yield "   NOAZI" + f"{0:8.2f}" * (widest_deg // 5 + 1)
        yield _labelled(f"   {band}", "END OF FREQUENCY")
    yield _labelled("", "END OF ANTENNA")

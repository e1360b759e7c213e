"""Satellite and signal numbers, and carrier frequencies."""

from enum import IntEnum


class System(IntEnum):
    """The values are part of the message format."""

    GPS = 1
    GLONASS = 2
    GALILEO = 3
    BEIDOU = 4
    QZSS = 5
    SBAS = 6
    NAVIC = 7
    PSEUDOLITE = 8


# RINEX letters; RINEX has none for pseudolites, so P is this package's own.
SYSTEM_OF_LETTER = dict(zip("GRECJSIP", System, strict=True))
LETTER_OF_SYSTEM = {system: letter for letter, system in SYSTEM_OF_LETTER.items()}
SATELLITES_PER_SYSTEM = 1000
SIGNALS_PER_BAND = 256

_L1, _L2, _L5, _E5B, _E5, _E6 = 1575.42e6, 1227.6e6, 1176.45e6, 1207.14e6, 1191.795e6, 1278.75e6
_BAND_HZ: dict[int, dict[int, float]] = {
    System.GPS: {1: _L1, 2: _L2, 5: _L5},
    System.GLONASS: {3: 1202.025e6, 4: 1600.995e6, 6: 1248.06e6},
    System.GALILEO: {1: _L1, 5: _L5, 6: _E6, 7: _E5B, 8: _E5},
    System.BEIDOU: {1: _L1, 2: 1561.098e6, 5: _L5, 6: 1268.52e6, 7: _E5B, 8: _E5},
    System.QZSS: {1: _L1, 2: _L2, 5: _L5, 6: _E6},
    System.SBAS: {1: _L1, 5: _L5},
    System.NAVIC: {1: _L1, 5: _L5, 9: 2492.028e6},
    System.PSEUDOLITE: {1: _L1, 2: _L2, 5: _L5},
}
_GLONASS_CENTRE_AND_STEP_HZ = {1: (1602e6, 562_500.0), 2: (1246e6, 437_500.0)}
L1_HZ = _L1


def satellite_id(system: int, number: int) -> int:
    """Join a system and a RINEX satellite number (J01 is 1, S33 is 33) into one integer."""
    return system * SATELLITES_PER_SYSTEM + number


def system_of(satellite: int) -> System:
    return System(satellite // SATELLITES_PER_SYSTEM)


def satellite_name(satellite: int) -> str:
    """Return the RINEX name, such as G05."""
    return f"{LETTER_OF_SYSTEM[system_of(satellite)]}{satellite % SATELLITES_PER_SYSTEM:02d}"


def parse_satellite(name: str) -> int:
    """Invert `satellite_name`; raises KeyError or ValueError on anything else."""
    return satellite_id(SYSTEM_OF_LETTER[name[:1]], int(name[1:]))


def signal_id(code: str) -> int:
    """Turn a RINEX 3.04 band and attribute, such as 1C, into one integer."""
    return int(code[0]) * SIGNALS_PER_BAND + ord(code[1])


def signal_name(signal: int) -> str:
    band, attribute = divmod(int(signal), SIGNALS_PER_BAND)
    return f"{band}{chr(attribute)}"


def carrier_frequency_hz(satellite: int, signal: int, glonass_channel: int | None = None) -> float:
    """Return the carrier frequency, or NaN where the band or GLONASS channel is unknown."""
    system, band = satellite // SATELLITES_PER_SYSTEM, signal // SIGNALS_PER_BAND
    if system == System.GLONASS and band in _GLONASS_CENTRE_AND_STEP_HZ:
        centre_hz, step_hz = _GLONASS_CENTRE_AND_STEP_HZ[band]
        return float("nan") if glonass_channel is None else centre_hz + glonass_channel * step_hz
    return _BAND_HZ.get(system, {}).get(band, float("nan"))


def is_beidou_geostationary(number: int) -> bool:
    return number <= 5 or number >= 59

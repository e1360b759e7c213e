"""Signals, orbits, the atmosphere and single-point fixes."""

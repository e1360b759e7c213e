"""Tightly coupled GNSS/INS navigation with sigma-point filters."""

"""Simulated vehicles, IMUs and constellations."""

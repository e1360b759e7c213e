"""Measurement sources, each usable with every filter."""

"""Precise orbits and clocks, and the corrections that positioning to centimetres needs."""

from gnss_ins_ukf.gnss.precise.products import PreciseProducts

__all__ = ["PreciseProducts"]

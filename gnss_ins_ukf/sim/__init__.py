"""Simulated vehicles, sensors and satellites."""

from gnss_ins_ukf.sim.scenario import GnssModel, ImuModel, Scenario
from gnss_ins_ukf.sim.simulation import Simulation, simulate, simulate_along

__all__ = ["GnssModel", "ImuModel", "Scenario", "Simulation", "simulate", "simulate_along"]

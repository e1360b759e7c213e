"""Kalman and sigma-point filters that know nothing of navigation."""

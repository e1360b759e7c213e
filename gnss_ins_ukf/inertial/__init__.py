"""Strapdown equations, their error model and alignment."""

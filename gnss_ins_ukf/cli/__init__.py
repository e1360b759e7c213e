"""The gnss-ins-ukf command."""

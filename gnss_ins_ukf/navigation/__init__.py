"""The navigator: start-up phases, late data and health."""

"""The Earth, rotations and GPS time."""

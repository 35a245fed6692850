"""Frictionless contact: with rigid obstacles, and of the part with itself."""

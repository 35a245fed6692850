"""Geometry on plain arrays of points and cells."""

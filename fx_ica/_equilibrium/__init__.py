"""Equilibrium of a design: assembly, Newton's method and recovery."""

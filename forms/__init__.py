"""Energies in pure UFL. Residuals, tangents and sensitivities are their derivatives."""

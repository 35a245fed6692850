"""From design variables to physical densities, as a chain of maps."""

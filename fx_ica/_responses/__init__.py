"""Design variables in; objectives, constraints and their gradients out."""

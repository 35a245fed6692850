"""Sequential piecewise linear programming: arrays in, a step out."""

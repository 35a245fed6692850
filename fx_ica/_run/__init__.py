"""The optimisation run: continuation and the loop."""

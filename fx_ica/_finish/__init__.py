"""Finishing: moving the real shape until it meets the demands."""

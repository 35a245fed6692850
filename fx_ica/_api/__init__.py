"""The public functions, which put the layers together."""

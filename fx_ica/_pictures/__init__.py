"""Pictures of problems and results. They need no display."""

"""A design as a solid part: its surface, and the files that hold it."""

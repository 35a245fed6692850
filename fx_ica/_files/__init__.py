"""Problem files and mesh files: text in, objects out."""

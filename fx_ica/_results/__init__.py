"""What a run leaves behind: files, pictures and shapes."""

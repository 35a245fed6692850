"""What is to be designed: mesh, regions, supports, loads, springs and ports."""

"""The paper's studies, on any problem."""

"""Linear solves on a held factor. This layer sees PETSc matrices and nothing of DOLFINx."""

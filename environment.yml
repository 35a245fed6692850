# conda-forge's DOLFINx, with everything that fx-ica and its tests run on. `make install` uses it.
name: fx-ica
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - libblas=*=*openblas
  - mpich
  - contourpy
  - h5py
  - jinja2
  - matplotlib-base
  - meshio
  - pillow
  - pip
  - python-gmsh
  - pyvista
  - scipy
  - threadpoolctl
  - tqdm
  # OpenGL in software, for pictures of 3D designs with no display.
  - mesalib
  # The tests check exported decks against it.
  - calculix

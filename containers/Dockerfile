# From the top of the checkout:
#   docker build -t fx-ica -f containers/Dockerfile . && docker run --rm -v "$PWD/results:/root/results" fx-ica
FROM dolfinx/dolfinx:v0.11.0

# What the wheels of Gmsh and VTK load from the system, with OpenGL in software for 3D pictures.
RUN apt-get update && apt-get install --yes --no-install-recommends \
        libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

# The image's pip belongs to the environment that holds its MPI and PETSc, in real mode by default.
COPY pyproject.toml README.md LICENSE /opt/fx-ica/
COPY fx_ica /opt/fx-ica/fx_ica
COPY forms /opt/fx-ica/forms
RUN pip install --no-cache-dir /opt/fx-ica

WORKDIR /root
COPY demos demos
CMD ["python3", "demos/cantilever.py", "--cells", "120x30", "--overwrite"]

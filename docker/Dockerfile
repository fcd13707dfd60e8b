# From the project's root:  docker build -f docker/Dockerfile -t ch-inverse .
FROM dolfinx/dolfinx:v0.11.0

# Software OpenGL, with which PyVista draws without a screen.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/ch-inverse/
COPY ch_inverse /opt/ch-inverse/ch_inverse
COPY demos /opt/ch-inverse/demos
COPY meshes /opt/ch-inverse/meshes

# The image has its own DOLFINx, PETSc and MPI, so the [dolfinx] extra stays out.
ENV PIP_BREAK_SYSTEM_PACKAGES=1 PIP_NO_CACHE_DIR=1
RUN python3 -m pip install /opt/ch-inverse

# MPI ranks provide the parallelism, and threads would compete with them.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
WORKDIR /data
CMD ["ch-inverse", "--help"]

"""The environment that MPI, BLAS and PETSc need, set before any of them has started."""

import os

from ..parallel import first_number, launcher_rank

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def prepare_environment() -> None:
    """Choose one BLAS thread a rank and, on a single machine, UCX's local transports.

    UCX's search for network hardware kills the import of MPI on some machines. A job that may span
    machines keeps that search, and the user's own settings always stand.
    """
    if not any(os.environ.get(name) for name in THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, "1"))
    # PETSc's own handler would answer a closed pipe or a kill with a page of debugging advice.
    os.environ.setdefault("PETSC_OPTIONS", "-no_signal_handler")
    size = first_number("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
    here = first_number("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
    alone = launcher_rank() is None and first_number("SLURM_NNODES", "PALS_RANKID") is None
    if alone or (size is not None and size == here):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")

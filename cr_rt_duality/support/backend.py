"""Loads MPI and DOLFINx in the order that they need, or says how to get them."""

try:
    from mpi4py import MPI  # noqa: F401

    import dolfinx  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError(
        "cr-rt-duality needs DOLFINx 0.11: install it with conda or Spack, or on Linux install "
        'this package with its extra, as in pip install ".[fenicsx]".'
    ) from error

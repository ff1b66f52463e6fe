"""Random meshes, and measurements made by DOLFINx rather than by the package."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import GhostMode, create_cell_partitioner, create_mesh

from cr_rt_duality import domains
from cr_rt_duality.output.pictures.rates import fitted_slope

WORLD = MPI.COMM_WORLD


def random_cube(dim, seed, n=None, comm=WORLD):
    """The unit square or cube with displaced vertices, the same on any number of ranks."""
    generator = np.random.default_rng(seed)
    n = np.broadcast_to(generator.integers(2, 7 if dim == 2 else 4, dim) if n is None else n, dim)
    domain = domains.box([0] * dim, [1] * dim, n.tolist(), comm)
    x = domain.mesh.geometry.x[:, :dim]
    shifts = generator.uniform(-0.3, 0.3, (*(n + 1), dim)) / (dim - 1) / n
    x += shifts[tuple(np.rint(x * n).astype(int).T)] * ((x > 1e-9) & (x < 1 - 1e-9))
    return domain


def mesh_from(points, cells, comm=WORLD, ghosts=GhostMode.none):
    points, cells = np.array(points, float), np.array(cells, np.int64)
    dim, mine = points.shape[1], slice(None if comm.rank == 0 else 0)
    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    partitioner = create_cell_partitioner(ghosts, 2)
    return create_mesh(comm, cells[mine], ufl.Mesh(element), points[mine], partitioner)


def with_ghosts(domain_of):
    """The mesh of `domain_of(comm)` with ghost cells, which integrals over inner facets need."""
    whole = domain_of(MPI.COMM_SELF).mesh
    points = whole.geometry.x[:, : whole.topology.dim]
    return mesh_from(points, whole.geometry.dofmaps[0], ghosts=GhostMode.shared_facet)


def assemble(form):
    compiled = fem.form(form, jit_options={"cffi_extra_compile_args": ["-O0"]})
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def owned(function):
    """The values of a function on all ranks, each once."""
    space = function.function_space
    count = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    return np.concatenate(space.mesh.comm.allgather(function.x.array[:count]))


def random_function(mesh, element, seed):
    function = fem.Function(fem.functionspace(mesh, element))
    function.x.array[:] = np.random.default_rng([seed, mesh.comm.rank]).normal(
        size=function.x.array.size
    )
    function.x.scatter_forward()
    return function


def interpolated(mesh, element, formula):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(formula)
    return function


def slope(result, span=30):
    return fitted_slope([r.dofs for r in result.history], [r.gap for r in result.history], span)


def assert_brackets(result, energy, guaranteed=True):
    rounding = 1e-12 * abs(energy)
    for level, record in enumerate(result.history):
        assert record.lower - rounding <= energy <= record.upper + rounding, (level, record)
        assert record.guaranteed == guaranteed, (level, result.projected)
    assert owned(result.indicators).min() >= 0
    np.testing.assert_allclose(owned(result.indicators).sum(), result.gap, rtol=1e-11)


def on_root(action):
    """Do something on one rank while the others wait."""
    if WORLD.rank == 0:
        action()
    WORLD.barrier()

"""The functions of a run as plain arrays, which hold none of MPI's communicators."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any
from weakref import ref

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags
from ufl.algorithms.analysis import extract_coefficients, extract_type

from ...mesh import DetachedMesh, Domain, sparse_tags
from ...support import Expr, anywhere, substituted
from .functions import OWN_NAMES, Outcome, by_name

type Spaces = Callable[[ufl.AbstractFiniteElement], fem.FunctionSpace]


class _Values:
    """Those of a function, and a symbol that stands for it."""

    def __init__(self, function: fem.Function, domain: ufl.Mesh):
        self.symbol = ufl.Coefficient(ufl.FunctionSpace(domain, function.ufl_element()))
        self._name, self._array = function.name, np.array(function.x.array)
        self._dofs = np.array(function.function_space.dofmap.list)

    def restore(self, spaces: Spaces) -> fem.Function:
        function = fem.Function(space := spaces(self.symbol.ufl_element()), name=self._name)
        new, old = (a.reshape(-1, space.dofmap.bs) for a in (function.x.array, self._array))
        new[space.dofmap.list] = old[self._dofs]
        return function


class _Formula:
    """A function, or UFL of functions and of the coordinate."""

    def __init__(self, expression: Expr, domain: ufl.Mesh):
        functions = extract_coefficients(expression)
        self._values = [_Values(function, domain) for function in functions]
        self._originals = [ref(function) for function in functions]
        symbols = {f: values.symbol for f, values in zip(functions, self._values, strict=True)}
        self._x = ufl.SpatialCoordinate(domain)
        symbols |= dict.fromkeys(extract_type(expression, ufl.SpatialCoordinate), self._x)
        self._template = substituted(expression, symbols)

    def restore(self, mesh: Mesh, spaces: Spaces) -> Expr:
        functions = [original() for original in self._originals]
        if anywhere(mesh.comm, [f is None or f.function_space.mesh is not mesh for f in functions]):
            functions = [values.restore(spaces) for values in self._values]
        new = {values.symbol: f for values, f in zip(self._values, functions, strict=True)}
        return substituted(self._template, new | {self._x: ufl.SpatialCoordinate(mesh)})


def _entities(mesh: Mesh, dim: int) -> np.ndarray:
    """The cells, or the facets of one cell after the other."""
    top = mesh.topology.dim
    if dim == top:
        return np.arange(len(mesh.geometry.dofmaps[0]))
    mesh.topology.create_entities(dim)
    return mesh.topology.connectivity(top, dim).array


class _Tags:
    def __init__(self, mesh: Mesh, tags: MeshTags):
        entities = _entities(mesh, tags.dim)
        places = np.zeros(entities.max(initial=-1) + 1, np.int64)
        places[entities] = np.arange(len(entities))
        self._places, self._values = places[tags.indices], np.array(tags.values)
        self._dim, self._name = tags.dim, tags.name

    def restore(self, mesh: Mesh) -> MeshTags:
        tags = sparse_tags(mesh, self._dim, _entities(mesh, self._dim)[self._places], self._values)
        tags.name = self._name
        return tags


class DetachedFunctions:
    """It is made locally. What the user still holds is handed back as it is, and not rebuilt.

    Attributes:
        formulas: The functions, by name.
    """

    def __init__(self, outcome: Outcome):
        domain, mesh = outcome.domain, outcome.domain.mesh
        self._domain, self._original, self._mesh = ref(domain), ref(mesh), DetachedMesh(mesh)
        self._names = domain.regions, domain.boundaries, domain.approximate
        self._skipped = domain._skipped
        self._tags = [
            None if tags is None else _Tags(mesh, tags)
            for tags in (domain.cell_tags, domain.facet_tags)
        ]
        nowhere = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
        self.formulas = {name: _Formula(f, nowhere) for name, f in by_name(outcome).items()}

    def restore(self, comm: MPI.Comm) -> dict[str, Any]:
        """The attributes of an outcome that live on the mesh. Collective."""
        domain, mesh = self._domain(), self._original()
        if anywhere(comm, mesh is None):
            mesh = self._mesh.restore(comm)
        if anywhere(comm, domain is None):
            cell_tags, facet_tags = (tags and tags.restore(mesh) for tags in self._tags)
            domain = Domain(mesh, cell_tags, facet_tags, *self._names, _skipped=self._skipped)
        spaces = cache(partial(fem.functionspace, mesh))
        fields = {name: formula.restore(mesh, spaces) for name, formula in self.formulas.items()}
        own = {name: fields.pop(name) for name in OWN_NAMES}
        return {"domain": domain, **own, "fields": fields}

"""The steps for an elastic body, whatever its material."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl

from ...admissible import Candidates, Pair, clash, equilibrated, supported
from ...bounds import Bounds, elastic_bounds
from ...data import (
    Body,
    Functional,
    LevelData,
    Material,
    Supports,
    Unbalanced,
    is_balanced,
    supports_of,
)
from ...mesh import Part, lattice
from ...quadrature import Pieces, evaluate
from ...solvers import Minimisation, minimise_elastic
from ...spaces import Flux, Stress
from ...support import Expr, InputError, largest
from .problem import LoadedProblem


def _supports(data: LevelData) -> Supports:
    boundary = data.boundary
    return boundary.once("supports", lambda: supports_of(boundary.coarsest or boundary))


def _body(data: LevelData) -> Body:
    assert data.body is not None
    return data.body


def _clash(data: LevelData) -> str | None:
    return clash(data.u_D, _supports(data), data.grid.lagrange(data.grid.dim))


def _sizes(expression: Expr, pieces: Pieces) -> np.ndarray:
    """The largest finite size of a scalar at some points inside each piece."""
    points = 0.93 * lattice(pieces.dim, 4) + 0.07 / (pieces.dim + 1)
    values = np.abs(evaluate(expression, pieces, points))
    return np.nan_to_num(values, posinf=0).max(axis=tuple(range(values.ndim - 1)))


def _ignored_push(data: LevelData) -> str | None:
    """Where u_D asks for a normal displacement of a sliding facet.

    Tangential components are free there, so they contradict nothing. A constant says nothing of
    where it is meant, unless its key does.
    """
    grid, boundary, u_D = data.grid, data.boundary, data.users("u_D")
    # Quantities check variants of the user's data, on any level.
    if u_D is None or boundary.coarsest is not None:
        return None
    if not (boundary.has_dirichlet and len(_supports(data).normals)):
        return None
    noise = 1e-9 if _supports(data).is_flat else 1e-2
    for named, (_, value) in zip(u_D.named or [grid.exterior], data.u_D.pieces, strict=True):
        if value == 0 or not (u_D.keys or ufl.domain.extract_domains(value)):
            continue
        held = Pieces.of(grid, named & ~boundary.neumann)
        size = largest(grid.comm, [_sizes(value[axis], held) for axis in range(grid.dim)])
        walls = Pieces.of(grid, named & boundary.sliding)
        across = _sizes(ufl.dot(value, ufl.FacetNormal(grid.mesh)), walls)
        if where := walls[across > noise * size].locate():
            return where
    return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Solid(LoadedProblem[Stress]):
    """A displacement, with the body load f and the traction g.

    Attributes:
        sliding: The boundary part with v·n = 0 and no friction, made of flat pieces.
    """

    sliding: Part = ()
    _ADMISSIBILITY = "to obey the supports"
    _THIRD_PART = "sliding"
    _IS_VECTOR = _IS_LINEAR = _IS_SHARP = True
    _LOWEST_DEGREE = 2
    _HIGHEST_DEGREES = 5, 4
    _CONSTANT = "determined"

    @abstractmethod
    def _material(self, data: LevelData) -> Material:
        """The law on a level."""

    def _check(self, data: LevelData) -> None:
        if where := _clash(data):
            raise InputError(
                f"u_D pushes across the sliding part where the two meet, near {where}, so the "
                "energy is infinite; give u_D no normal component there"
            )
        if where := _ignored_push(data):
            warnings.warn(
                f"u_D has a normal component on the sliding part, near {where}, but is ignored "
                "there: sliding means v·n = 0. To move that part, put it into dirichlet; otherwise "
                "give u_D as a dict of the Dirichlet parts alone",
                stacklevel=2,
            )
        self._prepare(data)

    def _check_quantity(self, Q: Functional) -> None:
        adjoint = Q.adjoint({"supports": _supports(Q.data)})
        if where := _clash(adjoint):
            raise InputError(
                f"its boundary touches another support near {where}, which takes a force in the "
                "same direction, so no gap bounds the share of each. Take the flux through all "
                "supports that touch"
            )
        try:
            is_balanced(adjoint.load, _supports(Q.data))
        except Unbalanced as error:
            raise InputError(
                f"{error.freedom}, which would change it. Add a "
                "support, or take an Integral whose weight has no net force and moment"
            ) from None

    def _given_flux(self, flux: Callable[[], Flux]) -> Flux:
        raise InputError("y cannot be given for a solid: DOLFINx has no symmetric H(div) stress")

    def _prepare(self, data: LevelData) -> LevelData:
        supports = _supports(data)
        if not data.boundary.once("is balanced", lambda: is_balanced(data.load, supports)):
            # The least imbalance would leave no minimum.
            data = replace(data, replaced=data.replaced | {"f", "g"} & {*data.replaceable()})
        if data.body is not None and not data.replaced:
            return data
        return replace(data, body=Body(data.boundary, self._material(data), supports))

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Stress]:
        return minimise_elastic(task, _body(data), data.projection)

    def _admit(
        self, data: LevelData, found: Candidates[Stress], task: Minimisation
    ) -> Pair[Stress]:
        v = supported(found, data.u_D, _body(data).supports)
        return Pair(v, equilibrated(found.y, data.projection, _body(data), found.solver))

    def _bound(self, data: LevelData, pair: Pair[Stress]) -> Bounds:
        return elastic_bounds(pair, data.projection, _body(data))

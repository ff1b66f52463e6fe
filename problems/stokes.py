"""Stokes flow."""

from dataclasses import dataclass, replace
from functools import partial

from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import Candidates, Pair, continuous, equilibrate, incompressible
from cr_rt_duality.bounds import Bounds, linear_bounds, with_boundary_rest
from cr_rt_duality.data import Data, LevelData, datum, trace_of
from cr_rt_duality.solvers import Minimisation, load_potential, minimise_stokes, nearest_flow
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import deviator


@dataclass(frozen=True, kw_only=True, eq=False)
class Stokes(LoadedProblem[Flux]):
    """Minimise ∫ viscosity/2 |∇v|² − (f, v) − (g, v) over div v = 0.

    The stress is z = ν ∇u_cr − p I − f_h ⊗ (x − x_T) / d, and the gap is ∫ |ν ∇v − dev z|² / 2ν.
    The velocity v is continuous and pointwise divergence-free: the node average, with bubbles that
    restore the facet means, relaxed, and with a correction on each cell's barycentric split. A
    gradient in f, such as gravity, goes straight into the pressure.

    The result has the field `pressure`, with mean zero if the whole boundary is Dirichlet.

    Attributes:
        viscosity: ν, a positive scalar.
    """

    viscosity: Data = datum(1, above=0)
    _ADMISSIBILITY = "to take the Dirichlet values and be divergence-free"
    _IS_VECTOR = _IS_LINEAR = True

    def _check(self, data: LevelData) -> None:
        trace_of(data.u_D, data.grid.p1)

    def _prepare(self, data: LevelData) -> LevelData:
        q = load_potential(data["f"], data.on_boundary("g"))
        return replace(data, potential=None if q is None else continuous(q))

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        return minimise_stokes(task, data["viscosity"], lambda: replace(data, potential=None).load)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = incompressible(found.v, data.u_D, partial(nearest_flow, task, data["viscosity"]))
        stress = data.load.plus_pressure(found.y, 1)
        return Pair(v, equilibrate(stress, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        nu, least, stress = data["viscosity"], data.infimum("viscosity"), pair.y.flux
        bounds = linear_bounds(pair, data.load, nu, least, shear=deviator(stress.field))
        bounds = replace(bounds, y=data.load.plus_pressure(stress, -1))
        return with_boundary_rest(bounds, pair, data.load, data.u_D, nu, least)

"""A smooth energy density, and its derivatives on each cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import ufl

from ...data import Densities, Shape, derivative
from ...quadrature import Evaluator
from ...spaces import CellField, Jets, PointJets, PointValues
from ...support import Expr


@dataclass(frozen=True)
class SmoothEnergy:
    """The integrand ψ(v) + φ(r) of a discrete energy without its load, where r stands for ∇v.

    Attributes:
        derivatives: Of v, r and the typical size of r: Dψ and Dφ. They may be regularised.
        young: Of v, r, t and s: ψ(v) + φ(r) − t·v − s·r + ψ*(t) + φ*(s); None if unknown.
        may_jump: Whether it may jump inside cells, so that its value at barycentres misleads.
        is_power: Whether it is a power law, whose solution may have any size.
    """

    derivatives: Callable[[Expr, Expr, Expr], tuple[Expr, Expr]]
    young: Callable[[Expr, Expr, Expr, Expr], Expr] | None
    may_jump: bool = False
    is_power: bool = False

    @classmethod
    def of(cls, d: Densities) -> SmoothEnergy:
        """The energy with these densities, differentiated by UFL."""

        def derivatives(v: Expr, r: Expr, _: Expr) -> tuple[Expr, Expr]:
            return derivative(d.psi, v) if d.psi else 0 * v, derivative(d.phi, r)

        return cls(derivatives, d.young if d.phi_star else None)


def _split(jet: Expr) -> tuple[Expr, Expr]:
    if len(jet.ufl_shape) == 1:
        return jet[0], ufl.as_vector(list(jet)[1:])
    values, gradients = zip(*(_split(jet[i, :]) for i in range(jet.ufl_shape[0])), strict=True)
    return ufl.as_vector(values), ufl.as_tensor(gradients)


def _join(value: Expr, gradient: Expr) -> Expr:
    if not value.ufl_shape:
        return ufl.as_vector([value, *gradient])
    return ufl.as_tensor([_join(value[i], gradient[i, :]) for i in range(len(value))])


class CellLaw:
    """The derivatives of an energy on each cell or site, as functions of arrays of jets."""

    def __init__(self, space: Jets | PointJets, shape: Shape, energy: SmoothEnergy):
        grid, self._space, self._energy = space.grid, space, energy
        shape = (*shape, grid.dim + 1, len(space.volumes))
        self._jets, self._duals, self.scale = np.zeros(shape), np.zeros(shape), np.ones(shape[-1])
        self._jet = ufl.variable(self._symbol(self._jets))
        first = _join(*energy.derivatives(*_split(self._jet), self._symbol(self.scale)))
        self._first, self._second = map(self._evaluator, (first, ufl.diff(first, self._jet)))

    def _symbol(self, values: np.ndarray) -> Expr:
        if isinstance(self._space, PointJets):
            return PointValues(self._space.grid, self._space.by_point(values))
        return CellField.constant(self._space.grid, values)

    def _evaluator(self, expression: Expr) -> Callable[[], np.ndarray]:
        space, grid = self._space, self._space.grid
        if isinstance(space, PointJets):
            at_points = Evaluator(grid, expression, space.points, space.frames.corners)
            return lambda: space.as_sites(at_points())
        if not self._energy.may_jump:
            return Evaluator(grid, expression)
        at_corners = Evaluator(
            grid, expression, 0.999 * np.eye(grid.dim + 1) + 0.001 / (grid.dim + 1)
        )
        return lambda: at_corners().mean(axis=-2)

    @cached_property
    def _young(self) -> Callable[[], np.ndarray]:
        young, duals = self._energy.young, _split(self._symbol(self._duals))
        return self._evaluator(young(*_split(self._jet), *duals) if young else np.inf)

    def _at(self, jets: np.ndarray) -> None:
        # A power of |r| has no derivative at exactly zero.
        np.copyto(self._jets, np.where(jets == 0, 1e-30 * self.scale, jets))

    def first(self, jets: np.ndarray) -> np.ndarray:
        """Dψ and Dφ."""
        self._at(jets)
        return self._first()

    def second(self, jets: np.ndarray) -> np.ndarray:
        """The Hessians, with the jets flattened."""
        self._at(jets)
        size = prod(jets.shape[:-1])
        return self._second().reshape(size, size, jets.shape[-1])

    def young(self, jets: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """The Fenchel–Young terms."""
        self._at(jets)
        self._duals[...] = duals
        return self._young()

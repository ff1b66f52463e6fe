"""Spot checks that a function is the convex conjugate of another."""

from collections.abc import Callable, Iterator

import numpy as np
import ufl

from ...mesh import Grid
from ...quadrature import Evaluator, translate
from ...spaces import CellField
from ...support import InputError, first_point, format_point, lengths, total
from .densities import Density, along_axis

_SAMPLES, _OPERATIONS = 4000, 5000
_TOLERANCE = 1e-9


class Sampler:
    """Evaluates a density, its derivative and its supposed conjugate on arrays of arguments."""

    def __init__(
        self, grid: Grid, name: str, phi: Density, phi_star: Density | None, shape: tuple[int, ...]
    ):
        self._grid, self._name, self._shape = grid, name, shape
        self._argument = np.ones((*shape, grid.size))
        r = ufl.variable(CellField.constant(grid, self._argument))
        self._not_conjugate = f"{name}_star is not the conjugate of {name}: "
        self._value = Evaluator(grid, phi(r))
        # On a tiny mesh, each round costs by the length of the formula alone.
        self._most_rounds = max(_OPERATIONS // len(translate(grid, phi(r)).steps), 16)
        self._derivative = Evaluator(grid, ufl.diff(phi(r), r))
        self._conjugate = phi_star and Evaluator(grid, phi_star(r))
        self._radial = (
            None if phi_star else Evaluator(grid, along_axis(phi, shape, ufl.sqrt(ufl.inner(r, r))))
        )

    def _at(self, function: Callable[[], np.ndarray], argument: np.ndarray) -> np.ndarray:
        self._argument[...] = argument
        return function()

    def _rounding(self, *calls: tuple[Evaluator, np.ndarray]) -> np.ndarray:
        """What rounding can do to a sum of values: a formula may cancel most of its digits."""
        return 8 * np.sum([self._at(function.rounding_errors, r) for function, r in calls], axis=0)

    def _pairing(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a * b).sum(axis=tuple(range(len(self._shape))))

    def _young(self, r: np.ndarray, s: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The terms of φ(r) + φ*(s) − r·s, and what rounding can do to their sum."""
        assert self._conjugate is not None
        terms = [self._at(self._value, r), self._at(self._conjugate, s), -self._pairing(r, s)]
        return terms, self._rounding((self._value, r), (self._conjugate, s))

    def _refuse(self, wrong: np.ndarray, r: np.ndarray, amount: np.ndarray, message: str) -> None:
        columns = np.vstack([amount, lengths(r), self._grid.map.centroids])[:, wrong]
        if (case := first_point(self._grid.comm, columns)) is not None:
            raise InputError(
                f"{message} by {abs(case[0]):.3g} at x = {format_point(case[2:])}, for an "
                f"argument of size {case[1]:.3g}"
            )

    def _arguments(self) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
        generator = np.random.default_rng(self._grid.comm.rank)
        for round_ in range(max(min(_SAMPLES // self._grid.global_size, self._most_rounds), 4)):
            decades = 6 if round_ % 2 else 1.5
            sizes = 10 ** generator.uniform(-decades, decades, self._grid.size)
            yield sizes * generator.normal(size=self._argument.shape), generator

    @np.errstate(all="ignore")
    def check(self) -> None:
        """Try random arguments over twelve orders of magnitude."""
        at_one = np.abs(self._at(self._value, np.ones(1)))
        if where := self._grid.locate(~np.isfinite(at_one)):
            raise InputError(
                f"{self._name} is NaN or infinite near {where}; it must be finite everywhere"
            )
        for r, generator in self._arguments():
            self.check_at(r, floor=1e-13 * at_one)
            s, value = self._at(self._derivative, r), self._at(self._value, r)
            other = r * generator.lognormal(size=self._grid.size)
            other += lengths(r) * generator.normal(size=r.shape) / 2
            tangent = [self._at(self._value, other), -value, -self._pairing(s, other - r)]
            rounding = self._rounding((self._value, other), (self._value, r))
            rounding += lengths(self._rounding((self._derivative, r))) * lengths(other - r)
            message = f"{self._name} is not convex: it falls below a tangent"
            self._require(tangent, r, rounding + 1e-13 * at_one, message)
            if self._conjugate:
                # Any s, also outside the range of the derivative, paired with an r along it.
                terms, rounding = self._young(r, r * 10 ** generator.uniform(-4, 4, r.shape[-1]))
                message = self._not_conjugate + "the Fenchel–Young inequality fails"
                self._require(terms, r, rounding + 1e-13 * at_one, message)

    def _require(
        self, terms: list[np.ndarray], r: np.ndarray, floor: np.ndarray, message: str
    ) -> None:
        allowed = _TOLERANCE * np.abs(terms).sum(axis=0) + floor
        self._refuse(np.sum(terms, axis=0) < -allowed, r, np.sum(terms, axis=0), message)

    @np.errstate(all="ignore")
    def check_at(self, r: np.ndarray, floor: np.ndarray | None = None) -> None:
        """Check the Fenchel–Young equality, or that the density is radial, at given arguments."""
        if self._radial:
            terms = [self._at(self._value, r), -self._at(self._radial, r)]
            rounding = self._rounding((self._value, r), (self._radial, r))
            message = (
                f"{self._name}_star is needed, because {self._name} is not radial: it varies "
                "with the direction"
            )
        else:
            terms, rounding = self._young(r, self._at(self._derivative, r))
            message = self._not_conjugate + "at the derivative, the Fenchel–Young equality fails"
        sizes, miss = np.abs(terms).sum(axis=0), np.sum(terms, axis=0)
        if floor is None:
            whole = total(self._grid.comm, np.nan_to_num(sizes, posinf=0))
            floor = np.array(_TOLERANCE * whole / self._grid.global_size)
        self._refuse(np.abs(miss) > _TOLERANCE * sizes + floor + rounding, r, miss, message)

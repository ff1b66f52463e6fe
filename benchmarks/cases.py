"""The problems that the benchmarks time: each gives a problem and a mesh for a dimension."""

import sys
from pathlib import Path
from typing import Any

import ufl

from cr_rt_duality import Domain, domains, problems

sys.path.append(str(Path(__file__).parents[1] / "experiments"))
from p_dirichlet import example

type Case = tuple[Any, Domain]


def _corner(dim: int) -> Domain:
    return domains.lshape() if dim == 2 else domains.fichera()


def _cube(dim: int) -> Domain:
    return domains.box([-1] * dim, [1] * dim, 4)


def _inclusion(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    inner = sum(ufl.conditional(abs(c) < 0.5, 1, 0) for c in x)
    return ufl.conditional(inner > len(x) - 0.5, 100, 1)


def _ball(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    return ufl.conditional(x**2 < 0.25, 1, 0)


def create(name: str, dim: int) -> Case:
    """A case by its name."""
    if name == "p-dirichlet" and dim == 2:
        return example(1.5)[0], _corner(dim)
    problem, domain = {
        "poisson": (problems.Poisson(f=1), _corner),
        "jumping": (problems.JumpingCoefficients(A=_inclusion, f=1), _cube),
        "p-dirichlet": (problems.PDirichlet(p=lambda x: 1.5 + x**2 / 2, f=1), _corner),
        "p=3": (problems.PDirichlet(p=3, f=1), _corner),
        "obstacle": (problems.Obstacle(f=-2, chi=-0.1), _corner),
        "signorini": (problems.Signorini(f=lambda x: 4 * x[0], contact="bottom"), _cube),
        "torsion": (problems.Torsion(f=5), _corner),
        "rof": (problems.ROF(image=_ball, alpha=10, dirichlet=lambda x: x[0] < 2), _cube),
        "stokes": (problems.Stokes(f=lambda x: (-x[1], x[0], x[0] * x[1])[:dim]), _corner),
    }[name]
    return problem, domain(dim)

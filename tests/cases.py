"""Problems whose minimal energy is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx.mesh import meshtags

from cr_rt_duality import Domain, domains
from cr_rt_duality.problems import (
    ROF,
    JumpingCoefficients,
    Obstacle,
    PDirichlet,
    Poisson,
    Signorini,
    Stokes,
    Torsion,
)

LSHAPE_ENERGY = -0.21407580268653 / 2
SLIT_ENERGY = -0.3244146865395 / 2


@dataclass(frozen=True)
class Case:
    problem: object
    domain: Callable
    energy: float


def cube(dim, n, lo=0.0, hi=1.0):
    return domains.box([lo] * dim, [hi] * dim, n)


def with_regions(domain, number):
    """The domain with the cell tags that a function gives the barycentres."""
    mesh = domain.mesh
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1).T
    cells = np.arange(centres.shape[1], dtype=np.int32)
    tags = meshtags(mesh, mesh.topology.dim, cells, np.asarray(number(centres), np.int32))
    return Domain(mesh, tags, domain.facet_tags, {}, domain.boundaries)


def polar(x, y):
    angle = ufl.atan2(y, x)
    return ufl.sqrt(x * x + y * y), ufl.conditional(angle < 0, angle + 2 * np.pi, angle)


def _kellogg(x):
    gamma, rho, sigma, half = 0.1, np.pi / 4, -14.92256510455152, np.pi / 2
    r, t = polar(x[0], x[1])
    factors = [half - sigma, rho, sigma, half - rho]
    shifts = [half - rho, np.pi - sigma, np.pi + rho, 3 * half + sigma]
    mu = [
        np.cos(a * gamma) * ufl.cos((t - b) * gamma) for a, b in zip(factors, shifts, strict=True)
    ]
    upper, lower = ufl.conditional(t < half, *mu[:2]), ufl.conditional(t < 3 * half, *mu[2:])
    return r**gamma * ufl.conditional(t < np.pi, upper, lower)


KELLOGG = Case(
    JumpingCoefficients(
        A=lambda x: ufl.conditional(x[0] * x[1] > 0, 161.4476387975881, 1), u_D=_kellogg
    ),
    lambda: cube(2, 4, -1, 1),
    0.319238044578543 / 2,
)


def _radial_obstacle(x):
    square = ufl.dot(x, x)
    return ufl.conditional(square > 1, (square - ufl.ln(square) - 1) / 2, 0)


OBSTACLE = Case(
    Obstacle(f=-2, chi=0, u_D=_radial_obstacle), lambda: cube(2, 4, -1.5, 1.5), 3.980995758125677
)


def _signorini_load(x):
    # −Δ(ψ h) with h harmonic and homogeneous of degree 3/2 is −h (ψ″ + 4 ψ′ / r).
    r, angle = ufl.sqrt((x[0] - 0.5) ** 2 + x[1] ** 2), ufl.atan2(x[1], x[0] - 0.5)
    t = r / 0.45
    curvature = -630 * t**3 * (1 - t) ** 3 * (8 - 12 * t) / 0.45**2
    return ufl.conditional(t < 1, 10 * r**1.5 * ufl.sin(1.5 * angle) * curvature, 0)


SIGNORINI = Case(
    Signorini(f=_signorini_load, contact="bottom"), lambda: cube(2, 4), -1.073796780494005
)


def rof_ball(dim, kind=ROF, **options):
    problem = kind(
        image=lambda x: ufl.conditional(ufl.dot(x, x) < 0.25, 1, 0),
        alpha=10,
        dirichlet=lambda x: x[0] < 2,
        **options,
    )
    return Case(problem, lambda: cube(dim, 4, -1, 1), (0.8 if dim == 2 else 0.7) * np.pi)


ROF_SQUARE = Case(
    ROF(
        image=lambda x: ufl.conditional(ufl.max_value(abs(x[0]), abs(x[1])) < 0.5, 1, 0),
        alpha=10,
        dirichlet=lambda x: x[0] < 2,
    ),
    lambda: cube(2, 5, -1, 1),
    3.118906214191482,
)

COLLIDING_FLOW = Case(
    Stokes(u_D=lambda x: (20 * x[0] * x[1] ** 3, 5 * x[0] ** 4 - 5 * x[1] ** 4)),
    lambda: cube(2, 4, -1, 1),
    5760 / 7,
)


def slabs(dim):
    """One case a problem that varies along x alone, with mixed boundary conditions.

    The energies are those of the one-dimensional solutions given in the comments.
    """
    a = 0.3  # No mesh line meets this position.
    ends = ["left", "right"]
    cases = {
        # u = 3x − x²
        "poisson": (Poisson(f=2, g={"right": 1}, dirichlet="left"), -13 / 6),
        # The flux is 1 / (a / 1 + (1 − a) / 50).
        "jumping": (
            JumpingCoefficients(
                A=lambda x: ufl.conditional(x[0] < a, 1, 50), u_D=lambda x: x[0], dirichlet=ends
            ),
            0.5 / (a + (1 - a) / 50),
        ),
        # |u′|^(p−1) = 1 − x, and I = −∫ (1 − x)^p′ / p′ with p′ = 3/2.
        "p-dirichlet": (PDirichlet(p=3, f=1, dirichlet="left"), -1 / (1.5 * 2.5)),
        # u = (a − x)² up to a, then 0.
        "obstacle": (Obstacle(f=-2, chi=0, u_D=a**2, dirichlet="left"), 4 * a**3 / 3),
        # u = x² − 3x/2, which rests on chi at x = 1.
        "signorini": (Signorini(f=-2, chi=-0.5, contact="right", dirichlet="left"), 7 / 24 - 5 / 6),
        # u′ = min(3 (1 − x), 1), and I = −∫ φ*(3 (1 − x)).
        "torsion": (Torsion(f=3, dirichlet="left"), -(1 / 6 + 3) / 3),
        # u is 1/(αa) up to the jump, held by nothing else; right of it, the Dirichlet value 1.
        "rof": (
            ROF(
                image=lambda x: ufl.conditional(x[0] > a, 1, 0), alpha=10, u_D=1, dirichlet="right"
            ),
            1 - 1 / (20 * a),
        ),
        # u = (0, x − x²/2, 0) and no pressure.
        "stokes": (
            Stokes(
                viscosity=2,
                f=(0, 2, 0)[:dim],
                dirichlet="left",
            ),
            -1 / 3,
        ),
    }
    return {
        name: Case(problem, lambda: cube(dim, 3), energy)
        for name, (problem, energy) in cases.items()
    }

"""Random problems whose data vary along one axis, so that a 1D integral gives the minimum.

The unknown is held at t = 0, so the flux at t is the load between t and 1.
"""

from types import SimpleNamespace

import numpy as np
import ufl
from helpers import WORLD, random_cube
from scipy.special import erf

from cr_rt_duality import problems, solve
from cr_rt_duality.quantities import Flux, Integral, Mean

NUMPY = SimpleNamespace(
    exp=np.exp, tanh=np.tanh, sin=np.sin, erf=erf, where=np.where, least=np.minimum
)
UFL = SimpleNamespace(
    exp=ufl.exp, tanh=ufl.tanh, sin=ufl.sin, erf=ufl.erf, where=ufl.conditional, least=ufl.min_value
)
# Functions between −1 and 1 of a library and of s = (t − place) / width.
FEATURES = [
    lambda m, s: m.exp(-(s**2)),
    lambda m, s: m.where(s**2 < 1, m.exp(1 - 1 / (1 - s**2)), 0),
    lambda m, s: m.where(abs(s) < 1, 1, 0),
    lambda m, s: m.where(s**20 < 1, 1, 0),
    lambda m, s: m.where(s > 0, 1, 0),
    lambda m, s: 1 - m.least(abs(s), 1),
    lambda m, s: m.least(m.exp(-s), 1),
    lambda m, s: m.tanh(s),
    lambda m, s: m.erf(s),
    lambda m, s: 1 / (1 + s**2),
    lambda m, s: m.sin(s) / s,
    lambda m, s: m.least(abs(s) ** 0.5, 1),
]
KINDS = ["poisson", "jumping", "p", "obstacle", "signorini", "torsion", "rof", "stokes", "convex"]


class Line:
    """Gauss points on [0, 1], in panels that end at all features and shrink towards them."""

    def __init__(self, breaks):
        graded = np.add.outer(breaks, np.outer([-1e-4, 1e-4], 0.5 ** np.arange(20))).ravel()
        ends = np.unique(np.clip([*np.linspace(0, 1, 20_001), *breaks, *graded], 0, 1))
        nodes, weights = np.polynomial.legendre.leggauss(6)
        self._halves = np.diff(ends)[:, None] / 2
        self.t, self._weights = ends[:-1, None] + self._halves * (nodes + 1), weights * self._halves
        primitives = (1 - nodes[:, None] ** np.arange(1, 7)) / np.arange(1, 7)
        self._to_end = primitives @ np.linalg.inv(np.vander(nodes, increasing=True))

    def integral(self, values):
        return (values * self._weights).sum()

    def beyond(self, values):
        """The integrals from each point to 1."""
        panels = (values * self._weights).sum(axis=1)
        later = np.cumsum(panels[::-1])[::-1] - panels
        return later[:, None] + self._halves * (values @ self._to_end.T)


class Profile:
    """A feature of a random width from 1e-3 on, as a datum and as values on a line."""

    def __init__(self, generator):
        self._feature = FEATURES[generator.integers(len(FEATURES))]
        self.width = float(10 ** generator.uniform(-3, -0.5))
        self._place = float(generator.choice([generator.uniform(0, 1), 0.5], p=[0.85, 0.15]))
        self.breaks = [self._place + side * self.width for side in (-1, 0, 1)]

    @np.errstate(all="ignore")
    def __call__(self, t):
        library = NUMPY if isinstance(t, np.ndarray) else UFL
        values = self._feature(library, (t - self._place) / self.width)
        return np.nan_to_num(values, nan=1) if library is NUMPY else values


def random_problem(seed, dim, kind=None):
    """A problem on the unit square or cube, its minimum, and quantities with their values."""
    generator, kind = np.random.default_rng([seed, dim]), kind or KINDS[seed % len(KINDS)]
    axis, scale = int(generator.integers(dim)), float(10 ** generator.uniform(-4, 4))
    first, second, place = Profile(generator), Profile(generator), generator.uniform(0.2, 0.9)
    line = Line([*first.breaks, *second.breaks, place])
    height = float(generator.normal() * scale / first.width ** generator.integers(2))
    level, end = (float(generator.normal() * scale * generator.integers(2)) for _ in range(2))
    contrast = float(generator.uniform(-2, 2))

    def load(t):
        return level + height * first(t)

    def stiffness(t):
        return 10 ** (contrast * second(t))

    def along(function):
        return lambda x: function(x[axis])

    def far_end(x):
        return np.isclose(x[axis], 1)

    held = {"dirichlet": lambda x: np.isclose(x[axis], 0)}
    data = {"f": along(load), "g": {far_end: end}, **held}
    t, inner = line.t, line.beyond(load(line.t))
    flux, start, direction = inner + end, 0.0, None
    match kind:
        case "poisson":
            problem, slope, start = problems.Poisson(u_D=scale, **data), flux, scale
            energy = -line.integral(flux**2) / 2 - scale * (end + line.integral(load(t)))
        case "jumping":
            problem, slope = (
                problems.JumpingCoefficients(A=along(stiffness), **data),
                flux / stiffness(t),
            )
            energy = -line.integral(flux * slope) / 2
        case "reaction":  # The data follow from u = scale (1 + t + t²).
            size, robin = (float(10 ** generator.uniform(-8, 8)) for _ in range(2))
            u, slope, start = scale * (1 + t + t**2), scale * (1 + 2 * t), scale
            is_held, c = bool(generator.integers(2)), size * first(t) ** 2
            g = scale * 3 + robin * (3 * scale - end)
            problem = problems.Poisson(
                c=along(lambda t: size * first(t) ** 2),
                f=along(lambda t: scale * (size * first(t) ** 2 * (1 + t + t**2) - 2)),
                robin={far_end: robin},
                ambient=end,
                g={far_end: g} | ({} if is_held else {held["dirichlet"]: -scale}),
                **(held | {"u_D": scale} if is_held else {"dirichlet": ()}),
            )
            energy = line.integral(slope**2 / 2 - c * u**2 / 2 + 2 * scale * u) - 3 * scale * g
            energy += robin / 2 * (3 * scale - end) ** 2 + scale**2 * (not is_held)
        case "convex":
            problem = problems.ConvexEnergy(
                phi=lambda x, r: stiffness(x[axis]) * r**2 / 2,
                phi_star=lambda x, s: s**2 / (2 * stiffness(x[axis])),
                **data,
            )
            slope = flux / stiffness(t)
            energy = -line.integral(flux * slope) / 2
        case "p":
            conjugate = 1 + 1 / (1.2 + contrast / 4 * second(t))
            problem = problems.PDirichlet(p=along(lambda t: 2.2 + contrast / 4 * second(t)), **data)
            slope = np.sign(flux) * np.abs(flux) ** (conjugate - 1)
            energy = -line.integral(np.abs(flux) ** conjugate / conjugate)
        case "torsion":
            slope = np.sign(flux) * np.minimum(np.abs(flux), scale * stiffness(t) ** 0.25)
            limit = along(lambda t: scale * stiffness(t) ** 0.25)
            problem = problems.Torsion(yield_stress=limit, **data)
            energy = line.integral(slope**2 / 2 - slope * flux)
        case "stokes":
            direction, slope = np.roll(np.eye(dim)[axis], 1), flux / stiffness(t)
            sides = {
                "f": lambda x: [load(x[axis]) if entry else 0 for entry in direction],
                "g": {far_end: end * direction},
            }
            problem = problems.Stokes(viscosity=along(stiffness), **sides, **held)
            energy = -line.integral(flux * slope) / 2
        case "signorini":
            force = max(scale - line.integral(inner), 0)
            problem = problems.Signorini(f=along(load), contact=far_end, chi=scale, **held)
            slope = inner + force
            energy = force * scale - line.integral(slope**2) / 2
        case "obstacle":  # A ridge so steep that only its crest is touched.
            force = max(scale - line.integral(flux * (t < place)), 0) / place
            slope = flux + force * (t < place)
            steep = 2 * float(max(np.abs(slope).max(), scale / place))
            chi = along(lambda t: scale - steep * abs(t - float(place)))
            problem = problems.Obstacle(chi=chi, **data)
            energy = force * scale - line.integral(slope**2) / 2
        case "rof":  # With so small a weight, the minimiser is the image's mean.
            start, slope = line.integral(load(t)), 0 * t
            alpha = 0.9 / np.abs(line.beyond(load(t) - start)).max()
            problem = problems.ROF(image=along(load), alpha=alpha)
            energy = alpha / 2 * line.integral((load(t) - start) ** 2)

    def weighted(weight):
        """∫ weight u, with the size of its terms."""
        terms = start * weight, slope * line.beyond(weight)
        return line.integral(sum(terms)), line.integral(sum(map(np.abs, terms)))

    quantities = {"mean": (Mean(direction=direction), *weighted(1 + 0 * t))}
    if problem._IS_LINEAR:
        unit = 1 if direction is None else ufl.as_vector(direction.tolist())
        quantities["feature"] = Integral(along(lambda t: unit * second(t))), *weighted(second(t))
        entering = -scale if kind == "reaction" else -end - line.integral(load(t))
        sizes = abs(entering) + abs(end) + line.integral(np.abs(load(t)))
        quantities["flux"] = Flux(held["dirichlet"], direction), entering, sizes
    return problem, energy, quantities


def check_problem(seed, dim, comm=WORLD, kind=None, with_quantities=True):
    """Solve a random problem on a random mesh; the faults that were found, as text."""
    problem, energy, known = random_problem(seed, dim, kind)
    domain = random_cube(dim, seed, 2 if dim == 3 else None, comm)
    result = solve(problem, domain, theta=0.8, max_levels=4 - dim + (seed // 9 % 4 == 1), rtol=1e-6)
    highest, wanted = (
        problem._highest_degree(dim),
        {name: entry[0] for name, entry in known.items()},
    )
    degree = [2, 3, "auto", 5 if dim == 2 else 2][seed // 9 % 4]
    options = {"degree": degree if degree == "auto" else min(degree, highest), "rtol": 1e-6}
    records = result.history
    if with_quantities:
        records += solve(problem, domain, quantities=wanted, max_levels=5 - dim, **options).history

    def holds(bounds, value, size):
        slack = 1e-8 * size  # The error of the 1D integral.
        return bounds.lower - slack <= value <= bounds.upper + slack

    return [
        f"seed {seed}, {dim}D, {result.problem}, minimum {energy}, {known}: {level}"
        for level in records
        if not (level.guaranteed and holds(level, energy, abs(energy)))
        or not all(holds(ends, *known[name][1:]) for name, ends in level.quantities.items())
    ]

"""Problems in other units and places: u = offset + size · û, at x = origin + length · R x̂.

The data vary along one axis, so that a 1D integral gives all values, or are bent so that only the
two runs can be held against each other. Zero loads, exact solutions and constraints that just
touch are frequent.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import ufl
from helpers import WORLD, random_cube
from scipy.optimize import brentq
from scipy.stats import special_ortho_group

from cr_rt_duality import InputError, domains, problems, solve
from cr_rt_duality.quantities import Flux, Integral, Mean

KINDS = ["poisson", "jumping", "robin", "reaction", "p", "convex", "psi", "obstacle", "signorini"]
KINDS += ["torsion", "rof", "stokes", "elasticity"]
EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Frame:
    axes: np.ndarray
    origin: np.ndarray
    length: float = 1.0
    size: float = 1.0
    offset: float = 0.0

    @classmethod
    def random(cls, generator, dim):
        """Each change is made in half of the cases."""
        turns, moves, stretches, scales, shifts = generator.integers(2, size=5)
        length, size = (
            10.0 ** (generator.choice([-6, -3, 3, 6], 2) * [stretches, scales])
        ).tolist()
        axes = special_ortho_group.rvs(dim, random_state=generator) if turns else np.eye(dim)
        origin = moves * length * 10 ** generator.uniform(0, 5) * generator.normal(size=dim)
        offset = float(generator.choice([293.15, 101325, 1e7, -1e7]))
        return cls(axes, origin, length, size, size * offset * (shifts or not scales))

    def place(self, domain):
        x = domain.mesh.geometry.x[:, : len(self.axes)]
        x[:] = self.origin + self.length * x @ self.axes.T
        return domain

    def coordinate(self, x, axis):
        steps = zip(self.axes[:, axis].tolist(), x, self.origin.tolist(), strict=True)
        return sum(weight / self.length * (along - start) for weight, along, start in steps)

    @property
    def blur(self):
        """By how much the rounding of the data may change the problem."""
        return 1e-12 + 2 * EPSILON * abs(self.offset) / self.size + self.displacement

    @property
    def displacement(self):
        """Likewise, by how much that of the vertices may change the domain."""
        return 20 * EPSILON * (1 + np.abs(self.origin).max() / self.length)


class Case:
    """On the unit interval: û(0) = 0, and at the other end a value, a flux or an obstacle."""

    def __init__(self, generator, kind):
        def pick(*values):
            return float(generator.choice(values))

        self.kind, self.p = kind, pick(1.5, 2, 3, 4) if kind == "p" else 2.0
        self.f, self.g = pick(0, -1, -4, 2, 0.01), pick(0, 0, 0.5)
        self.end = pick(0, 0.5, -0.25) if generator.integers(2) else None
        self.bend = pick(0, 0, 0.3) * (kind not in ("rof", "stokes"))
        self.stiff = pick(1, 100) if kind == "jumping" else 1.0
        self.chi = pick(0, -0.05, -0.5, -1e6)
        if kind in ("robin", "signorini", "rof"):
            self.end = None
        if kind == "obstacle" and self.end is not None:
            self.end = 0.0
        if kind in ("obstacle", "signorini", "robin", "rof") or self.end is not None:
            self.g = 0.0

    @property
    def touches(self):
        """Whether u_D does, so that its flux may be refused."""
        return self.kind == "obstacle" and self.chi == 0

    def posed(self, frame, dim):
        """The problem and its quantities."""
        kind, (k, a, L) = self.kind, (frame.offset, frame.size, frame.length)
        stress, unit, direction = (a / L) ** (self.p - 1), 1.0, None
        if kind in ("stokes", "elasticity"):
            direction = frame.axes[:, int(kind == "stokes")]
            unit = ufl.as_vector(direction.tolist())

        def t(x):
            return frame.coordinate(x, 0)

        def left(x):
            return (k + a * self.bend * ufl.sin(frame.coordinate(x, 1)) ** 2) * unit

        f, chi, c = stress / L * self.f, k + a * self.chi, 4 / L**2
        data = {"f": f * unit, "u_D": {"left": left}, "dirichlet": ["left"]}
        if self.end is not None:
            data["u_D"]["right"] = (k + a * self.end) * unit
            data["dirichlet"] += ["right"]
        elif self.g:
            data["g"] = {"right": stress * self.g * unit}
        quadratic = {"phi": lambda x, r: r**2 / 2, "phi_star": lambda x, s: s**2 / 2}
        problem = {
            "poisson": lambda: problems.Poisson(**data),
            "jumping": lambda: problems.JumpingCoefficients(
                A=lambda x: ufl.conditional(t(x) < 0.5, 1, self.stiff), **data
            ),
            "robin": lambda: problems.Poisson(robin={"right": 2 / L}, ambient=k + a, **data),
            "reaction": lambda: problems.Poisson(c=c, **data | {"f": f + c * k}),
            "p": lambda: problems.PDirichlet(p=self.p, **data),
            "convex": lambda: problems.ConvexEnergy(**quadratic, **data),
            "psi": lambda: problems.ConvexEnergy(
                psi=lambda x, v: c / 2 * (v - k) ** 2,
                psi_star=lambda x, s: s**2 / (2 * c) + k * s,
                **quadratic,
                **data,
            ),
            "obstacle": lambda: problems.Obstacle(chi=chi, **data),
            "signorini": lambda: problems.Signorini(contact="right", chi=chi, **data),
            "torsion": lambda: problems.Torsion(yield_stress=a / L, **data),
            "rof": lambda: problems.ROF(image=lambda x: k + a * self.f * t(x), alpha=1 / (a * L)),
            "stokes": lambda: problems.Stokes(**data),
            "elasticity": lambda: problems.Elasticity(
                young=1, poisson=0, plane="stress" if dim == 2 else None, **data
            ),
        }[kind]()
        wanted = {"mean": Mean(direction=direction), "moment": Integral(lambda x: t(x) * unit)}
        if kind != "rof":
            wanted["end"] = Mean(boundary="right", direction=direction)
            wanted |= {side: Flux(side, direction) for side in ("left", "right")}
        return problem, wanted

    def maps(self, frame, dim):
        """For the energy and each quantity, the factor and the shift that the frame gives it."""
        k, a, L = frame.offset, frame.size, frame.length
        force = (a / L) ** (self.p - 1) * L ** (dim - 1)
        energy = force * a, -k * force * (self.f + self.g)
        if self.kind == "reaction":
            energy = energy[0], energy[1] - 2 * k**2 * L ** (dim - 2)
        if self.kind == "rof":
            energy = a * L ** (dim - 1), 0
        means = {"mean": (a, k), "end": (a, k), "moment": (a * L**dim, k * L**dim / 2)}
        return {"energy": energy, "left": (force, 0), "right": (force, 0), **means}

    def exact(self):
        """The values of û."""
        if self.bend:
            return {}
        f, kind = self.f, self.kind
        if kind == "rof":  # With so small a weight, the minimiser is the image's mean.
            return {"energy": f**2 / 24, "mean": f / 2, "moment": f / 4}
        u, slope, flux, breaks = self._reacting() if kind in ("reaction", "psi") else self._plain()

        def integral(function):
            return _integral(function, 1, breaks)

        stored = integral(lambda t: self._stiffness(t) * abs(slope(t)) ** self.p / self.p)
        stored += integral(lambda t: 2 * u(t) ** 2) if kind in ("reaction", "psi") else 0
        stored += (u(1) - 1) ** 2 * (kind == "robin")
        found = {"mean": integral(u), "moment": integral(lambda t: t * u(t)), "end": u(1)}
        energy = stored - f * found["mean"] - self.g * u(1)
        return found | {"energy": energy, "left": -flux(0), "right": flux(1)}

    def _stiffness(self, t):
        return np.where(t > 0.5, self.stiff, 1)

    def _reacting(self):
        base = self.f / 4
        if self.end is None:
            odd = (self.g / 2 + base * np.sinh(2)) / np.cosh(2)
        else:
            odd = (self.end - base + base * np.cosh(2)) / np.sinh(2)

        def slope(t):
            return 2 * (odd * np.cosh(2 * t) - base * np.sinh(2 * t))

        return lambda t: base * (1 - np.cosh(2 * t)) + odd * np.sinh(2 * t), slope, slope, []

    def _plain(self):
        f, kind = self.f, self.kind
        # An obstacle that binds is met at this distance from a held end.
        reach = np.sqrt(2 * self.chi / f) if kind == "obstacle" and f < 0 else np.inf
        if reach < (1 if self.end is None else 0.5):

            def pressed(t):
                far = np.maximum(t - 1 + reach, 0) * (self.end is not None)
                return f * (np.maximum(reach - t, 0) - far)

            breaks = [reach, 1 - reach]
            return _primitive(pressed, breaks), pressed, pressed, breaks

        def solution(start):
            """That with this flux at 0."""

            def flux(t):
                return start - f * t

            def slope(t):
                s = flux(t) / self._stiffness(t)
                return np.clip(s, -1, 1) if kind == "torsion" else np.sign(s) * abs(s) ** power

            breaks = [0.5, *((start + s) / f for s in (-1, 0, 1) if f)]
            return _primitive(slope, breaks), slope, flux, breaks

        def root(misfit):
            return solution(
                brentq(lambda s: misfit(*solution(s)), -50, 50, xtol=1e-15, maxiter=500)
            )

        power = 1 / (self.p - 1)
        if kind == "robin":
            return root(lambda u, _, flux, __: flux(1) + 2 * (u(1) - 1))
        if self.end is not None:
            return solution(0) if not (f or self.end) else root(lambda u, *_: u(1) - self.end)
        free = solution(f + self.g)
        is_closed = kind == "signorini" and free[0](1) < self.chi
        return root(lambda u, *_: u(1) - self.chi) if is_closed else free


@cache
def _rule():
    """Gauss's on [0, 1], after a substitution that takes roots at the ends away."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    angles = np.pi / 2 * (nodes + 1)
    inner = np.pi / 2 * (1 - np.cos(angles))
    return (1 - np.cos(inner)) / 2, weights * np.pi**2 / 8 * np.sin(inner) * np.sin(angles)


def _integral(function, end, breaks):
    ends = sorted({0, end, *(b for b in breaks if 0 < b < end)})
    steps, weights = _rule()
    return sum((b - a) * weights @ function(a + (b - a) * steps) for a, b in pairwise(ends))


def _primitive(function, breaks):
    return np.vectorize(lambda t: _integral(function, t, breaks), otypes=[float])


def _run(case, frame, dim, seed, comm, options):
    """The intervals of each level, in the units of û."""
    is_regular = seed % 3 or case.kind == "jumping"
    mesh = domains.box([0] * dim, [1] * dim, 2, comm) if is_regular else None
    mesh = frame.place(mesh or random_cube(dim, seed, 2, comm))
    problem, wanted = case.posed(frame, dim)
    try:
        result = solve(problem, mesh, quantities=wanted, **options)
    except InputError as error:
        if not (case.touches and "touches chi" in str(error)):
            raise
        wanted = {name: q for name, q in wanted.items() if not isinstance(q, Flux)}
        result = solve(problem, mesh, quantities=wanted, **options)
    maps, levels = case.maps(frame, dim), []
    for record in result.history:
        levels.append({})
        for name, ends in {"energy": record, **record.quantities}.items():
            factor, shift = maps[name]
            lost = abs(shift) / factor * frame.displacement * (name not in ("mean", "end"))
            levels[-1][name] = (ends.lower - shift) / factor, (ends.upper - shift) / factor, lost
    return levels, all(record.guaranteed for record in result.history)


def check_invariance(seed, dim, comm=WORLD):
    """Solve a random problem as it is and in a random frame; the faults, as text."""
    generator = np.random.default_rng([seed, dim])
    case, frame = Case(generator, KINDS[seed % len(KINDS)]), Frame.random(generator, dim)
    is_lowest = seed // len(KINDS) % 2 == 0 and case.kind != "elasticity"
    options = {"degree": 1 if is_lowest else "auto", "max_levels": 4 - dim, "rtol": 0, "tol": 0}
    options |= {"max_dofs": 600 * dim}
    frames, faults = [Frame(np.eye(dim), np.zeros(dim)), frame], []
    runs, guarantees = zip(*(_run(case, f, dim, seed, comm, options) for f in frames), strict=True)
    faults += ["no guarantee"] * (not all(guarantees))
    exact = case.exact()
    for run, own in zip(runs, frames, strict=True):
        for name, (lower, upper, lost) in (entry for level in run for entry in level.items()):
            slack = 10 * own.blur * max(abs(lower), abs(upper), 1) + lost
            others = [level[name][:2] for level in runs[0]] + [(exact.get(name),) * 2] * bool(exact)
            if not all(lower - slack <= high and low <= upper + slack for low, high in others):
                faults.append(f"{name} in [{lower}, {upper}] misses one of {others}")
    for name, (lower, upper, lost) in runs[1][0].items():
        plain = runs[0][0][name][1] - runs[0][0][name][0]
        if upper - lower > 10 * plain + 100 * (np.sqrt(frame.blur) + lost):
            faults.append(f"the first width of {name} has grown from {plain} to {upper - lower}")
    return [f"seed {seed}, {dim}D, {options['degree']}, {vars(case)}, {frame}: {f}" for f in faults]

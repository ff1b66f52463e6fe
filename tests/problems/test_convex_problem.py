"""Problems that users write, with data of their own, from public names alone."""

from dataclasses import dataclass, make_dataclass

import numpy as np
import pytest
import ufl
from cases import cube, with_regions
from helpers import assemble, assert_brackets, interpolated

from cr_rt_duality import InputError, certify, load, solve, toolbox
from cr_rt_duality.problems import ConvexEnergy, ConvexProblem, Diffusion, PDirichlet, datum
from cr_rt_duality.quantities import Flux, Mean

ENDS = {"dirichlet": ["left", "right"], "u_D": lambda x: x[0]}


@dataclass(frozen=True, kw_only=True)
class Quartic(ConvexProblem):
    k: float = datum(1, above=0)

    def phi(self, x, r):
        return self.k * ufl.inner(r, r) ** 2 / 4

    def phi_star(self, x, s):
        return 3 / 4 * (ufl.inner(s, s) ** 2 / self.k) ** (1 / 3)


@dataclass(frozen=True)
class Fin(ConvexProblem):
    """Its own `__post_init__` does not call that of the base."""

    m: float = 1.0
    target: float = datum(0)

    def __post_init__(self):
        assert self.m > 0

    def phi(self, x, r):
        return r**2 / 2

    phi_star = phi

    def psi(self, x, v):
        return self.m**2 / 2 * (v - self.target) ** 2

    def psi_star(self, x, t):
        return t**2 / (2 * self.m**2) + t * self.target


def halves(dim):
    return with_regions(cube(dim, 2), lambda x: 1 + (x[0] > 0.5))


# With k = 1 and 8, the slopes are 4/3 and 2/3, and the flux is 64/27.
LAYERS = 16 / 27


@pytest.mark.parametrize("kind", ["dict", "formula", "function"])
def test_every_kind_of_datum(dim, kind):
    domain = halves(dim)
    k = {
        "dict": {1: 1, 2: 8},
        "formula": lambda x: ufl.conditional(x[0] > 0.5, 8, 1),
        "function": interpolated(domain.mesh, ("DG", 0), lambda x: 1 + 7 * (x[0] > 0.5)),
    }[kind]
    result = solve(Quartic(k=k, **ENDS), domain, theta=1, tol=0, max_levels=2)
    assert_brackets(result, LAYERS)
    assert result.gap < 1e-8
    assert result.problem == "Quartic"


@pytest.mark.parametrize("degree", [1, 2, 4, "auto"])
def test_degrees_and_an_offset(degree):
    # u = 300 + cosh(2 (1 − x)) / cosh 2
    problem = Fin(m=2, target=300, dirichlet="left", u_D=301)
    result = solve(problem, cube(2, 3), degree=degree, rtol=1e-2 if degree == 1 else 1e-5)
    assert_brackets(result, np.tanh(2))
    assert result.converged


def test_quantities():
    wanted = {"mean": Mean(), "flux": Flux("right")}
    result = solve(Quartic(k={1: 1, 2: 8}, **ENDS), halves(2), quantities=wanted, rtol=1e-3)
    assert result.converged
    for name, exact in (("mean", 7 / 12), ("flux", 64 / 27)):
        assert result.quantities[name].lower <= exact <= result.quantities[name].upper


def test_a_quantity_does_not_vary_the_load_inside_a_density():
    @dataclass(frozen=True)
    class Scaled(ConvexProblem):
        def phi(self, x, r):
            return self.f * r**2 / 2

        def phi_star(self, x, s):
            return s**2 / (2 * self.f)

    # u = x − x²/2 for any f, but not if only the load changes.
    result = solve(Scaled(f=3, dirichlet="left"), cube(2, 2), quantities={"u": Mean()}, rtol=1e-3)
    assert result.quantities["u"].lower <= 1 / 3 <= result.quantities["u"].upper


def test_a_checkpoint_knows_the_data_and_the_plain_fields(folder):
    def run(levels, **fields):
        problem = Fin(**{"m": 2, "target": lambda x: x[0]} | fields)
        return solve(problem, cube(2, 2), tol=0, theta=0.7, max_levels=levels, checkpoint=folder)

    first = run(1)
    assert run(2).history[0] == first.history[0]
    assert len(load(folder).history) == 2
    for name, fields in (("psi", {"m": 3}), ("target", {"target": lambda x: x[1]})):
        with pytest.raises(InputError, match=f"differs in: .*{name}"):
            run(3, **fields)


def test_certifying():
    domain = halves(2)
    v = interpolated(domain.mesh, ("P", 2), lambda x: x[0])
    result = certify(Quartic(k={1: 1, 2: 8}, **ENDS), v, domain=domain)
    assert_brackets(result, LAYERS)
    assert result.upper == pytest.approx(9 / 8)


@pytest.mark.slow
def test_forms_and_snes(dim):
    problem, domain = Quartic(k={1: 1, 2: 8}, **ENDS), halves(dim)
    result = solve(problem, domain, solver="snes", max_levels=1)
    assert_brackets(result, LAYERS)
    forms = problem.energy(result.u, domain), problem.dual_energy(result.z, domain)
    assert [assemble(form) for form in forms] == pytest.approx([LAYERS] * 2)


def test_tensors_vectors_and_a_conjugate_that_is_left_out():
    @dataclass(frozen=True, kw_only=True)
    class Wind(ConvexProblem):
        A: float = datum(kind="tensor", above=0)
        drift: tuple = datum(0, kind="vector")

        def phi(self, x, r):
            return ufl.dot(self.A * (r - self.drift), r - self.drift) / 2

        def phi_star(self, x, s):
            return ufl.dot(ufl.inv(self.A) * s, s) / 2 + ufl.dot(s, self.drift)

    @dataclass(frozen=True, kw_only=True)
    class Radial(ConvexProblem):
        k: float = datum({1: 1, 2: 8}, above=0)
        shape = (2,)

        def phi(self, x, r):
            return self.k * ufl.inner(r, r) ** 2 / 4

    wind = Wind(A=[[2, 0], [0, 5]], drift=(3, 0), **ENDS)
    assert_brackets(solve(wind, cube(2, 2), max_levels=1), 4)
    radial = Radial(dirichlet=["left", "right"], u_D=lambda x: (x[0], 0))
    assert_brackets(solve(radial, halves(2), max_levels=1), LAYERS)


def test_the_built_in_energies_are_such_problems():
    assert issubclass(PDirichlet, ConvexProblem)
    assert issubclass(ConvexEnergy, ConvexProblem)
    v, mesh = (lambda x: x[0] ** 2), cube(2, 2)
    theirs, ours = (toolbox.energies(p, v, (1, 2), mesh) for p in (PDirichlet(p=4), Quartic()))
    assert ours == pytest.approx(theirs)


def test_mistakes_are_named():
    class Undecorated(ConvexProblem):
        k: float = datum(1)

    @dataclass(frozen=True)
    class Clashing(Quartic):
        tags: float = datum(1)

    @dataclass(frozen=True)
    class Wrong(Quartic):
        def phi_star(self, x, s):
            return 3 / 4 * ufl.inner(s, s) ** (2 / 3)

    for call, message in [
        (lambda: Undecorated(k=2), "put @dataclass"),
        (ConvexProblem, "phi must be a function"),
        (Clashing, "cannot be called tags"),
        (lambda: Quartic(k=0), "k must be"),
        (lambda: solve(Quartic(k=lambda x: x[0] - 0.5), cube(2, 2)), "k must be"),
        (lambda: solve(Wrong(k=2), cube(2, 2)), "not the conjugate"),
        (lambda: datum(1, over=0), "no keyword 'over'"),
        (lambda: datum(kind="matrix"), "kind must be one of"),
        (lambda: type("Changed", (PDirichlet,), {"psi": Fin.psi}), "derive from ConvexProblem"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("name", ["contact", "sliding", "chi", "c", "robin", "image"])
def test_the_name_of_a_datum_means_nothing(name):
    def phi(self, x, r):
        return getattr(self, name) * r**2 / 2

    kind = make_dataclass(
        "Named",
        [(name, float, datum(2))],
        bases=(ConvexProblem,),
        namespace={"phi": phi},
        frozen=True,
    )
    assert_brackets(solve(kind(f=1), cube(2, 4), max_levels=1), -0.0351442537 / 4)


def test_a_new_default_leaves_a_datum_what_it_is():
    @dataclass(frozen=True, kw_only=True)
    class Loaded(Quartic):
        k: float = 8.0
        f: float = 1.0
        g: float = datum(0)

    # 8 u′³ = 1 − x, and I = −∫ φ*(1 − x).
    result = solve(Loaded(dirichlet="left", g={"right": 0}), cube(2, 4), max_levels=2)
    assert_brackets(result, -9 / 56)


@pytest.mark.parametrize("kind", ["dict", "function"])
def test_a_checkpoint_resumes_with_data_on_the_cells(folder, kind):
    def run(levels, value):
        domain = halves(2)
        k = interpolated(domain.mesh, ("P", 1), lambda x: 1 + value * x[0])
        problem = Quartic(k={1: 1, 2: value} if kind == "dict" else k, f=1)
        return solve(problem, domain, tol=0, theta=0.7, max_levels=levels, checkpoint=folder)

    assert run(1, 8).history[0] == run(2, 8).history[0]
    with pytest.raises(InputError, match="differs in: k"):
        run(3, 9)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("dirichlet", "energy"), [("left", -0.5), (None, 0)])
def test_a_prestress_acts_without_any_load(dirichlet, energy, degree):
    problem = ConvexEnergy(
        phi=lambda x, r: r**2 / 2 + r[0],
        phi_star=lambda x, s: ((s[0] - 1) ** 2 + s[1] ** 2) / 2,
        dirichlet=dirichlet,
        u_D=300,
    )
    result = solve(problem, cube(2, 3), degree=degree, max_levels=1)
    assert_brackets(result, energy)
    assert result.gap < 1e-9


@pytest.mark.slow
def test_snes_without_any_data():
    result = solve(Fin(), cube(2, 3), solver="snes", max_levels=1)
    assert result.lower <= 0 <= result.upper < result.lower + 1e-30


@pytest.mark.parametrize("prestress", [(1, 0.5), (0.2, 0.1)])
def test_a_prestress_in_balance_beside_a_kink(prestress):
    a = ufl.as_vector(prestress)
    problem = ConvexEnergy(
        phi=lambda x, r: r**2 / 2 + ufl.sqrt(r**2) / 2 + ufl.dot(a, r),
        phi_star=lambda x, s: ufl.max_value(ufl.sqrt((s - a) ** 2) - 0.5, 0) ** 2 / 2,
        u_D=3,
    )
    result = solve(problem, cube(2, 2), degree=2, max_levels=1)
    assert -1e-9 < result.lower <= 0 <= result.upper < 1e-9


def test_a_built_in_problem_with_new_defaults():
    @dataclass(frozen=True, kw_only=True)
    class Cooled(Diffusion):
        A: float = datum(2)
        robin: dict = datum({"right": 2})

    # u = 1 − x / 2
    assert_brackets(solve(Cooled(dirichlet="left", u_D=1), cube(2, 2), max_levels=1), 0.5)
    with pytest.warns(UserWarning, match="Loaded.f has no effect"):
        type("Loaded", (Cooled,), {"f": 1})

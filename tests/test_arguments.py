"""A wrong argument is an InputError, and never some library's exception."""

import contextlib
import copy
import dataclasses
import inspect
import pickle
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from cases import cube

from cr_rt_duality import (
    Domain,
    InputError,
    certify,
    domains,
    load,
    plotting,
    problems,
    read_mesh,
    solve,
    toolbox,
)
from cr_rt_duality.problems import Poisson
from cr_rt_duality.quantities import Flux, Integral, Mean

POISSON = Poisson(f=1)
# Nothing takes the first ones. The others suit some arguments.
WRONG = [object(), "a\0b", [[1], [1, None]], 1j]
DOUBTFUL = [None, -1, np.nan, np.array(2), np.ones((2, 2)), []]


def calls():
    """For each function, arguments that it takes."""
    mesh = cube(2, 1)
    result = solve(POISSON, mesh, max_levels=1)
    on_mesh, known = {"mesh": mesh}, {"result": result, "u": 0}
    pair = {"problem": POISSON, "v": 0, "y": (0, 0)} | on_mesh

    def options(**given):
        return solve(POISSON, mesh, max_levels=1, **given)

    names = "tol", "theta", "degree", "petsc_options", "callback", "progress", "quantities"
    return result.u, [
        (options, dict.fromkeys((*names, "max_dofs", "checkpoint"))),
        (lambda region: options(quantities={"u": Mean(region)}, degree=1), {"region": None}),
        (partial(certify, POISSON), {"v": result.u, "y": None, "domain": None}),
        (partial(load, "nowhere"), {"comm": MPI.COMM_WORLD}),
        (load, {"folder": "nowhere"}),
        (Domain, {"mesh": mesh.mesh, "cell_tags": None, "regions": {}, "approximate": False}),
        (domains.box, {"lo": [0, 0], "hi": [1, 1], "n": 4.0, "comm": MPI.COMM_WORLD}),
        (domains.slit, {"n": 1.0, "comm": MPI.COMM_WORLD}),
        (result.interpolated, {"what": "u", "degree": 1}),
        (result.values_at, {"points": [], "what": "z"}),
        (result.plot, {"what": "mesh", "path": None, "cut": None, "edges": None}),
        (partial(result.plot, "bounds"), {"exact": 0}),
        (toolbox.integrate, {"integrand": 1, "rtol": 0.1} | on_mesh),
        (toolbox.node_average, {"v": result.u_cr, "weights": 1}),
        (toolbox.F_star, {"s": result.z, "p": 3}),
        (toolbox.natural_error, known | {"p": 2}),
        (toolbox.total_error, {"problem": POISSON} | known),
        (toolbox.energies, pair),
        (plotting.fitted_slope, {"dofs": [1, 2], "values": [2, 1], "span": 30}),
        (plotting.plot_rates, {"curves": {"gap": ([1, 2], [2, 1])}, "slopes": ()}),
        (plotting.plot_bounds, {"histories": {"run": result.history}}),
        (plotting.as_csv, {"rows": []}),
    ]


@pytest.mark.serial
def test_each_argument(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, cases = calls()
    for call, right in cases:
        if "nowhere" not in repr((call, right)):
            call(**right)
        for name in right:
            for value in WRONG:
                with pytest.raises(InputError):
                    call(**right | {name: value})
            for value in [*DOUBTFUL, function]:
                with contextlib.suppress(InputError):
                    call(**right | {name: value})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: problems.Elasticity(E=1, nu=0), r"mean young\?.* 'nu' .did you mean poisson"),
        (lambda: problems.Elasticity(alpha=1), "no keyword 'alpha' .the nearest.*young, poisson"),
        (lambda: problems.Stokes(sliding="top"), "takes dirichlet, u_D, f, g, viscosity$"),
        (lambda: problems.Stokes(nu=1), "did you mean viscosity"),
        (lambda: problems.JumpingCoefficients(k=1), "did you mean A"),
        (lambda: Poisson(u_d=1), "did you mean u_D"),
        (lambda: problems.Elasticity(plane="stress"), "Elasticity needs young and poisson; it"),
        (lambda: Poisson(1), "needs the name of each argument"),
        (lambda: Mean(regoin=1), "did you mean region"),
        (lambda: Flux(), "Flux needs boundary"),
        (lambda: Integral(1, weight=1), "multiple values"),
        (lambda: dataclasses.replace(POISSON, source=1), "did you mean f"),
        (lambda: read_mesh("a.msh", facet="b.msh"), "did you mean facets"),
    ],
)
def test_calls_that_do_not_fit(call, words):
    with pytest.raises(InputError, match=words) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, TypeError)
        assert str(error) == str(caught.value)


def test_classes_stay_plain_dataclasses():
    kinds = [getattr(problems, name) for name in problems.__all__]
    for kind in [*filter(inspect.isclass, kinds), Mean, Integral, Flux]:
        names = [field.name for field in dataclasses.fields(kind)]
        assert list(inspect.signature(kind).parameters) == names
        if kind.__name__ != "Denoised":
            with pytest.raises(InputError, match=", ".join(names)):
                kind(nonsense=1)
    for one in (problems.Elasticity(young=2, poisson=0), Flux("top", (1, 0))):
        for other in (
            pickle.loads(pickle.dumps(one)),
            copy.deepcopy(one),
            dataclasses.replace(one),
        ):
            assert (type(other), vars(other)) == (type(one), vars(one))


def test_options_of_pictures_on_every_rank(folder):
    result = solve(POISSON, cube(2, 1), max_levels=1)
    for what, options, words in [
        ("u", {"colour": "red"}, "no option colour"),
        ("convergence", {"title": "gap"}, "takes none"),
        ("mesh", {"cut": "z"}, "cut must be like"),
        ("mesh", {"path": folder / "mesh.doc"}, "extension must be one of"),
    ]:
        with pytest.raises(InputError, match=words):
            result.plot(what, **options)

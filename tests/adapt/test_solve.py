import gc
import os
import signal

import numpy as np
import pytest
import ufl
from cases import LSHAPE_ENERGY, cube
from helpers import WORLD, assert_brackets, owned

from cr_rt_duality import InputError, domains, solve
from cr_rt_duality.problems import ROF, JumpingCoefficients, PDirichlet, Poisson, Stokes, Torsion

LOAD = Poisson(f=1)


def test_stopping_rules():
    domain = domains.lshape()
    default = solve(LOAD, domain)
    assert default.converged
    assert 0.5e-3 < default.gap / abs(default.upper) <= 1e-3
    assert solve(LOAD, domain, tol=1, rtol=1e-9).dofs == default.history[0].dofs
    limited = solve(LOAD, domain, tol=1e-9, max_dofs=5000)
    assert (limited.converged, "max_dofs" in limited.reason) == (False, True)
    assert 3000 < limited.dofs <= 5000
    assert len(solve(LOAD, domain, tol=1e-9, max_levels=2).history) == 2


def test_a_tolerance_below_rounding_is_explained():
    result = solve(LOAD, domains.lshape(), tol=1e-30)
    assert not result.converged
    assert "rounding" in result.reason
    exact = solve(Poisson(u_D=lambda x: x[0] / 3), cube(2, 3), tol=1e-60)
    assert len(exact.history) == 1
    assert exact.converged or "rounding" in exact.reason


def test_prediction_lands_just_under_the_tolerance(dim):
    tol = 3e-5 if dim == 2 else 1.2e-2
    result = solve(LOAD, domains.lshape() if dim == 2 else domains.fichera(), tol=tol)
    assert 0.7 * tol < result.gap <= tol
    assert sum(record.dofs for record in result.history) < 2.3 * result.dofs


def test_theta_one_is_uniform_and_the_callback_sees_every_level(dim):
    seen = []
    result = solve(LOAD, cube(dim, 2), theta=1, max_levels=3, callback=seen.append)
    cells = [len(owned(level.indicators)) for level in seen]
    assert cells == [cells[0] * 2 ** (dim * k) for k in range(3)]
    assert [level.gap for level in seen] == [record.gap for record in result.history]


def test_new_numbers_compile_nothing(monkeypatch):
    def run(k):
        solve(JumpingCoefficients(A=k, f=lambda x: ufl.sin(k * x[0])), cube(2, 2), max_levels=2)
        solve(PDirichlet(p=k, f=k), cube(2, 2), max_levels=2)

    run(2.0)
    monkeypatch.setattr("dolfinx.jit.ffcx_jit", None)
    run(2.1)


@pytest.mark.slow
@pytest.mark.two_ranks
def test_memory_and_communicators_stay_flat():
    def usage():
        gc.collect()
        comms = [WORLD.Dup() for _ in range(200)]
        highest = max(comm.py2f() & 0xFFFF for comm in comms)
        for comm in comms:
            comm.Free()
        with open("/proc/self/statm") as file:
            return highest, int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    problems, readings = [LOAD, LOAD, PDirichlet(p=2.5, f=1), Stokes(f=(1, 0))], []
    for run in range(221):
        solve(problems[run % 4], cube(2, 4), max_levels=1 + (run % 4 == 0))
        if run in (20, 220):
            readings.append(usage())
    handles, memory = np.diff(readings, axis=0)[0]
    assert handles <= 10
    assert memory < 10e6


def test_a_failing_callback_on_one_rank_raises_on_all():
    def callback(result):
        if WORLD.rank == WORLD.size - 1:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        solve(LOAD, cube(2, 4), callback=callback)


def test_ctrl_c_keeps_the_finished_levels():
    def press(result):
        if len(result.history) == 2 and WORLD.rank == 0:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(LOAD, domains.lshape(), theta=0.5, callback=press)
    assert len(caught.value.result.history) == 2
    assert_brackets(caught.value.result, LSHAPE_ENERGY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": 0}, r"theta must lie in \(0, 1\]"),
        ({"theta": 1.5}, "theta"),
        ({"tol": -1}, "negative"),
        ({"rtol": np.nan}, "finite"),
        ({"max_dofs": 0}, "max_dofs"),
        ({"max_levels": 2.5}, "max_levels"),
        ({"callback": 3}, "callback"),
        ({"petsc_options": "-pc_type lu"}, "must be a dict"),
        ({"petsc_options": {"pc_type": "nonsense"}}, "nonsense"),
        ({"checkpoint": 3}, "must be a path"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(LOAD, cube(2, 2), **options)


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        (Poisson, {"f": np.nan}, "f must be a finite number"),
        (Poisson, {"f": "x**2"}, "is the text"),
        (Poisson, {"f": (1, 2)}, "must be a scalar"),
        (Poisson, {"f": lambda x: np.sin(x[0])}, "must be written in UFL"),
        (Poisson, {"f": lambda x: 1 if x[0] > 0.5 else 0}, "must be written in UFL"),
        (Poisson, {"f": lambda x: ufl.ln(x[0] - 0.1)}, "f is NaN or infinite near"),
        (Poisson, {"g": lambda x: 1 / x[0] ** 2, "dirichlet": "right"}, "NaN|too singular"),
        (Poisson, {"f": {"steel": 1}}, "no region 'steel'"),
        (Poisson, {"u_D": lambda x: 1 / x[0]}, "u_D is"),
        (Poisson, {"u_D": lambda x: ufl.conditional(x[0] > 0.3, 1, 0)}, "energy is infinite"),
        (Poisson, {"u_D": {"left": 1}}, "no value near"),
        (Poisson, {"dirichlet": "west"}, "no boundary 'west'; it has .*'left'"),
        (Poisson, {"dirichlet": lambda x: x[0] > 7}, "no boundary facet"),
        (Poisson, {"dirichlet": lambda x: x[0]}, "one boolean"),
        (Poisson, {"dirichlet": "left", "g": {"top": 1, ("top", "right"): 2}}, "overlaps"),
        (Poisson, {"dirichlet": (), "f": 1}, "incompatible"),
        (JumpingCoefficients, {"A": 0}, "A must be greater than 0"),
        (JumpingCoefficients, {"A": lambda x: x[0] - 0.01}, "A must be greater than 0"),
        (JumpingCoefficients, {"A": ((1, 2), (2, 1))}, "positive definite"),
        (JumpingCoefficients, {"A": ((2, 1), (0, 2))}, "symmetric"),
        (PDirichlet, {"p": 1}, "p must be greater than 1"),
        (PDirichlet, {"p": lambda x: 0.9 + x[0]}, "p must be greater than 1"),
        (ROF, {"image": 1, "alpha": 0}, "alpha must be greater than 0"),
        (Torsion, {"yield_stress": -1}, "yield_stress must be greater than 0"),
        (Stokes, {"f": 1}, r"shape \(2,\)"),
    ],
)
def test_bad_data(kind, data, message):
    with pytest.raises(InputError, match=message):
        solve(kind(**data), cube(2, 4), max_levels=1)

"""Korn's constants, against the worst polynomial displacements."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import assert_brackets, mesh_from, random_cube
from scipy.linalg import eigh

from cr_rt_duality import problems, solve
from cr_rt_duality.adapt.level.setting import Setting
from cr_rt_duality.data import korn_constants
from cr_rt_duality.mesh import Grid, bernstein, reference_gradients
from cr_rt_duality.solvers.elasticity.stress import HybridStress
from cr_rt_duality.spaces import Stress, modes, rule, stress_element


def worst_ratios(grid, degree=7):
    """The largest ‖e − Π e‖ / ‖ε(e)‖ on the only cell, and on each of its facets."""
    dim, (points, weights) = grid.dim, rule(grid.dim, 2 * degree)
    slopes = np.einsum(
        "ki,iqb->kqb", grid.map.gradients[:, 1:, 0], reference_gradients(points, degree)
    )
    gradients = np.einsum("ac,kqb->akqbc", np.eye(dim), slopes).reshape(dim, dim, len(points), -1)
    strains = (gradients + gradients.swapaxes(0, 1)) / 2 * np.sqrt(weights)[:, None]
    stiffness = np.tensordot(strains, strains, ((0, 1, 2),) * 2) * grid.map.volumes[0]
    stiffness += 1e-13 * stiffness.max() * np.eye(len(stiffness))

    def ratio(own, in_cell, weights, measure):
        values, linear = bernstein(in_cell, degree), modes(own, 1)
        rest = values - linear.T @ (linear * weights) @ values
        mass = np.kron(rest.T * weights @ rest, np.eye(dim)) * measure
        return np.sqrt(eigh(mass, stiffness, eigvals_only=True)[-1])

    sites, shares = rule(dim - 1, 2 * degree)
    on_facets = [
        ratio(sites, np.insert(sites, i, 0, axis=1), shares, grid.map.facet_measures[i, 0])
        for i in range(dim + 1)
    ]
    return np.array([ratio(points, points, weights, grid.map.volumes[0]), *on_facets])


@pytest.mark.serial
@pytest.mark.parametrize("seed", range(4))
def test_the_constants_of_a_cell(dim, seed):
    regular = np.vstack([np.zeros(dim), np.linalg.cholesky((np.eye(dim) + 1) / 2)])
    points = regular + 0.2 * seed * np.random.default_rng(seed).normal(size=regular.shape)
    grid = Grid(mesh_from(points, [range(dim + 1)], MPI.COMM_SELF))
    factors = np.concatenate([c.ravel() for c in korn_constants(grid)]) / worst_ratios(grid)
    assert factors.min() >= 1
    assert seed or factors.max() < 1.6


@pytest.mark.parametrize("supports", [{"dirichlet": "left"}, {"sliding": ["left", "bottom"]}])
def test_the_reach_covers_the_work_of_a_force(dim, supports):
    plane = "strain" if dim == 2 else None
    data = {"young": 3, "poisson": 0.2, "plane": plane, "dirichlet": ()} | supports
    problem = problems.Elasticity(**data, g={"right": np.eye(dim)[-1]})
    domain = random_cube(dim, 1, n=2)
    least = domain.mesh.comm.allreduce(
        problem._prepare(Setting(problem, domain).first).body.reach.min(initial=np.inf), MPI.MIN
    )
    result = solve(problem, domain, degree=2, max_levels=1)
    assert np.sqrt(-2 * result.lower) < least < np.inf


def test_a_stress_out_of_balance_still_gives_true_bounds(dim, monkeypatch):
    solved = HybridStress.solve

    def halved(*args):
        means, stress, iterations = solved(*args)
        return means, replace(stress, coefficients=stress.coefficients / 2), iterations

    monkeypatch.setattr(HybridStress, "solve", halved)
    plane, pull = "stress" if dim == 2 else None, {"right": np.eye(dim)[0]}
    problem = problems.Elasticity(young=1, poisson=0, plane=plane, dirichlet="left", g=pull)
    # With no iterations, the displacement is zero.
    options = {"pc_type": "none", "ksp_max_it": 0}
    result = solve(problem, random_cube(dim, 1, n=2), degree=2, max_levels=1, petsc_options=options)
    assert_brackets(result, -0.5)


@pytest.mark.serial
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 5), (3, 1), (3, 3)])
def test_the_allowance_covers_the_rounding_of_the_element(dim, order):
    grid = Grid(mesh_from(np.eye(dim + 1, dim, -1), [range(dim + 1)], MPI.COMM_SELF))
    element = stress_element(dim, order, order + 1)
    for unit in np.eye(element.tractions.shape[1])[..., None]:
        stress = Stress(grid, element, unit)
        load = grid.frames.map.jacobians[..., 0] @ unit[element.solenoidal :][:dim]
        assert np.linalg.norm(stress.outflow.sum(axis=1) + load) <= stress.noise[0]


def test_the_reach_of_tiny_cells_at_a_support_stays_moderate():
    problem = problems.Elasticity(young=1, poisson=0.3, plane="strain", dirichlet="left", f=(0, 1))
    result = solve(problem, random_cube(2, 1, n=2), rtol=1e-11)
    assert result.converged
    assert result.history[-1].lower >= result.history[-2].lower

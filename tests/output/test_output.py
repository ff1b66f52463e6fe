import csv
import time
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import ufl
from cases import cube, slabs
from helpers import WORLD
from PIL import Image

from cr_rt_duality import InputError, load, plotting, solve, toolbox
from cr_rt_duality.mesh import Grid
from cr_rt_duality.output.files.folders import writing
from cr_rt_duality.output.pictures.rendering import can_render
from cr_rt_duality.output.pictures.scenes import gather
from cr_rt_duality.output.text.summary import outward
from cr_rt_duality.problems import Elasticity, Poisson


def colours_in(path):
    return len(np.unique(np.asarray(Image.open(path).convert("RGB")).reshape(-1, 3), axis=0))


@pytest.mark.parametrize(
    ("name", "pictures"),
    [
        ("obstacle", ["convergence", "bounds", "mesh", "u_cr", "z", "indicators", "contact"]),
        ("signorini", ["contact_pressure"]),
        ("stokes", ["u", "pressure"]),
    ],
)
@pytest.mark.slow
def test_pictures(dim, name, pictures, folder):
    result = solve(slabs(dim)[name].problem, cube(dim, 2), theta=0.8, max_levels=2)
    for what in pictures[-3:] if dim == 3 else pictures:
        options = {"cut": ("z", 0.4)} if dim == 3 else {}
        figure = result.plot(what, folder / f"{what}.png", **options)
        assert (figure is None) == (WORLD.rank > 0)
        if figure is not None:
            assert figure.axes[0].has_data()
            assert colours_in(folder / f"{what}.png") > 50
    with pytest.raises(InputError, match="choose one of"):
        result.plot("temperature")


def test_rendering_in_space(dim, folder):

    if not WORLD.bcast(WORLD.rank == 0 and can_render()):
        pytest.skip("there is no OpenGL")
    result = solve(slabs(dim)["poisson"].problem, cube(dim, 2), max_levels=1)
    result.plot("u_cr", folder / "u.png", spatial=True)
    assert colours_in(folder / "u.png") > 2000


def test_text_stays_text():
    rows = [{"name": "=1+1", "gap": 1.5e-7}, {"name": r'a_b, "\input{x}" & 5%', "gap": -2.0}]
    parsed = list(csv.DictReader(plotting.as_csv(rows).splitlines()))
    assert [row["name"] for row in parsed] == ["'=1+1", rows[1]["name"]]
    assert float(parsed[1]["gap"]) == -2
    latex = plotting.as_latex(rows)
    assert r'a\_b, "\textbackslash{}input\{x\}" \& 5\%' in latex
    assert r"$1.5\cdot 10^{-7}$" in latex
    result = solve(slabs(2)["poisson"].problem, cube(2, 2), max_levels=2)
    html = replace(result, repairs=("<script>",))._repr_html_()
    assert (html.count("<tr>"), "<script>" in html) == (3, False)


def test_printed_bounds_are_rounded_outwards():
    for value in np.random.default_rng(0).normal(size=200) * np.logspace(-20, 20, 200):
        low, high = (float(outward(value, 4, up)) for up in (False, True))
        assert low <= value <= high <= low + 2e-3 * abs(value)


def test_fitted_slope_ignores_the_coarse_levels():
    assert plotting.fitted_slope([1, 100, 400, 1600], [1, 8, 4, 2]) == pytest.approx(-0.5)


def cubic_result(dim, degree=3):
    def u(x):
        return x[0] * x[1] * (1 - x[0] - x[dim - 1])

    problem = Poisson(f=lambda x: -ufl.div(ufl.grad(u(x))), u_D=u)
    return solve(problem, cube(dim, 1), degree=degree, tol=1e-10), u


@pytest.mark.parametrize("degree", [3, 5])
def test_paraview_files_hold_the_polynomial(dim, degree, folder):
    result, u = cubic_result(dim, degree)
    result.save(folder / "out")
    cells = pyvista.read(next((folder / "out").glob("solution.*vtu")))
    assert cells.n_cells == (2 if dim == 2 else 6)
    points = np.random.default_rng(0).uniform(0.05, 0.95, (50, 3)) * [1, 1, dim - 2]
    found = pyvista.PolyData(points).sample(cells)
    np.testing.assert_allclose(found["u"], u(points.T), atol=1e-6)


def test_pictures_show_the_polynomial(dim):
    result, u = cubic_result(dim)
    scene = gather(result, Grid(result.domain.mesh), "u")
    figures = [result.plot(what, spatial=False, edges=True) for what in ("u", "z")]
    if WORLD.rank == 0:
        assert scene.cells.n_cells > 20 * scene.mesh.n_cells
        sizes = scene.cells.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
        assert np.abs(sizes).sum() == pytest.approx(1)
        np.testing.assert_allclose(scene.values, u(scene.cells.points.T), atol=1e-12)
        assert None not in figures


def test_a_solid_is_drawn_deformed_and_saved_whole(dim, folder):
    plane, pull = "stress" if dim == 2 else None, {"right": np.eye(dim)[0] + np.eye(dim)[1] / 50}
    problem = Elasticity(young=100, poisson=0, plane=plane, dirichlet="left", g=pull)
    result = solve(problem, cube(dim, 1), degree=2, max_levels=1)
    scene = gather(result, Grid(result.domain.mesh), "von_mises", magnify=50)
    figure = result.plot("von_mises", spatial=False)
    result.save(folder / "out")
    cells = pyvista.read(next((folder / "out").glob("solution.*vtu")))
    np.testing.assert_allclose(cells["u"][:, 0], cells.points[:, 0] / 100, atol=2e-3)
    np.testing.assert_allclose([cells["z"][:, 0], cells["von_mises"]], 1, atol=0.2)
    before, after = (
        toolbox.integrate(ufl.as_vector([r.z**2, r.von_mises]), r.domain)
        for r in (result, load(folder / "out"))
    )
    assert after == pytest.approx(before, rel=1e-11)
    if WORLD.rank == 0:
        assert scene.cells.bounds[1] == pytest.approx(1.5, abs=0.1)
        assert figure.axes[0].get_title().startswith("displacement × ")


def test_paraview_arrays_may_exceed_32_bits(folder):
    result = solve(Poisson(f=1), cube(2, 2), max_levels=1)
    result.save(folder / "out")
    pieces = list((folder / "out").glob("solution*.vtu"))
    assert {ET.parse(piece).getroot().get("header_type") for piece in pieces} == {"UInt64"}
    assert sum(pyvista.read(piece).area for piece in pieces) == pytest.approx(1)


@pytest.mark.skipif(WORLD.size == 1, reason="needs a second rank")
def test_a_failed_rank_waits_for_a_slow_disk(folder, monkeypatch):
    monkeypatch.setattr("cr_rt_duality.support.parallel._PATIENCE_SECONDS", 0)

    def write():
        with writing(WORLD, folder):
            time.sleep(0.2 * WORLD.rank)
            (folder / ("slow" if WORLD.rank else "absent/file")).write_text("")

    with pytest.raises(InputError, match="cannot write"):
        write()
    assert (folder / "slow").exists()

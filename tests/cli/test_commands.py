import csv
import json
import shlex
import sys

import numpy as np
import pytest
import pyvista
from cases import LSHAPE_ENERGY, slabs

from cr_rt_duality.cli.main import main
from cr_rt_duality.output.images.contents import ImageContents
from cr_rt_duality.output.images.formats import read_image, write_image

pytestmark = pytest.mark.serial

QUADS = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
    "$EndNodes\n$Elements\n1\n1 3 2 1 1 1 2 3 4\n$EndElements\n"
)


@pytest.fixture
def cr_rt(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize("domain", ["square", "cube"])
@pytest.mark.parametrize(
    "line",
    [
        "poisson --f 2 --g right=1 --dirichlet left",
        "jumping --A '1+49*(x>0.3)' --u-d x --dirichlet left,right",
        "p-dirichlet --p 3 --f 1 --dirichlet x==0",
        "obstacle --f -2 --chi 0 --u-d 0.09 --dirichlet 1",
        "signorini --f -2 --chi -1/2 --contact right --dirichlet left",
        "torsion --f 3 --yield-stress 1 --dirichlet left",
        "rof --image x>0.3 --alpha 10 --u-d 1 --dirichlet right",
        "stokes --viscosity 2 --f (0,2{}) --dirichlet left",
    ],
)
def test_every_problem(cr_rt, line, domain):
    flags = line.format(",0" * (domain == "cube"))
    status, out, err = cr_rt(f"solve {flags} --domain {domain} --tol 1e-9 --max-levels 1 --json")
    result = json.loads(out)
    assert (status, result["converged"], result["guaranteed"]) == (1, False, True)
    assert result["lower"] <= slabs(2)[line.split()[0]].energy <= result["upper"]
    assert result["gap"] < 0.7
    assert err.splitlines()[-1].startswith("Guaranteed: the minimal energy lies between")


def test_elasticity(cr_rt):
    line = "solve elasticity --domain square --young 200 --poisson 0.3 --dirichlet none --json"
    line += " --sliding left,bottom --g right=-4*(nx,ny) --mean right --direction (1,0) --degree 2"
    status, out, _ = cr_rt(line + " --plane stress")
    interval = json.loads(out)["quantities"]["mean right"]
    assert status == 0
    assert -0.02 - 1e-12 < interval["lower"] <= -0.02 <= interval["upper"] < -0.02 + 1e-12
    status, _, err = cr_rt(line)
    assert (status, "give --plane stress" in err) == (2, True)


@pytest.mark.parametrize(
    "data",
    [
        "--dirichlet left --g 'x==1 and y>=0.5=2; x==1 and y<=0.5=2'",
        "--dirichlet 'left, x>0.99' --u-d 'x==0=0; max(x, 0)>=1=2'",
        "--u-d 'left=0; top,bottom,x==1=2*x'",
        "--dirichlet left --robin 'x==1=1' --ambient 'x>=1=4'",
    ],
)
def test_conditions_and_lists_as_keys(cr_rt, data):
    status, out, err = cr_rt(f"solve poisson --domain square {data} --mean right --degree 1 --json")
    interval = json.loads(out)["quantities"]["mean right"]  # u = 2x
    assert (status, "warning" in err) == (0, False)
    assert 2 - 1e-6 < interval["lower"] <= 2 <= interval["upper"] < 2 + 1e-6


SOLID = "solve elasticity --domain square --young 1 --poisson 0 --plane stress --dirichlet left"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve elasticity --E 5", "no flag --E; did you mean --young? (see cr-rt solve --help)"),
        ("solve --nu=0.3 elasticity", "did you mean --poisson?"),
        ("solve stokes --nu 1", "did you mean --viscosity?"),
        ("solve jumping --k 1", "did you mean --A?"),
        ("solve poisson --k 1", "did you mean --A, which is for jumping?"),
        ("solve poisson --u_D 1", "did you mean --u-d?"),
        ("solve poisson -f 1", "did you mean --f?"),
        ("solve poisson --dirichelt left", "did you mean --dirichlet?"),
        ("denoise a.png --alfa 1", "--alpha? (see cr-rt denoise --help)"),
        ("info a.msh b.msh", "b.msh (see cr-rt info --help)"),
        ("solve stokes --domain square --sliding top", "--sliding (it is for elasticity); it"),
        (f"{SOLID} --g top=5", 'for a pressure p, write "-p*(nx, ny)"'),
        ("solve stokes --domain cube --g x", '"-p*(nx, ny, nz)"'),
        ("solve poisson --domain square --f x>0=1", 'write "where(x>0, a, b)"'),
        ("solve poisson --domain square --u-d x==2=1", "where the predicate 'x==2' holds"),
        ("solve poisson --domain square --u-d x>0,5=1", "decimals take a point"),
        ("solve poisson --domain square --u-d left,top,right=1", "lacks the boundary 'bottom'"),
    ],
)
def test_refusals_name_what_to_write(cr_rt, line, words):
    status, _, err = cr_rt(line)
    assert status == 2
    assert words in err


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_whole_run(launch, tmp_path, ranks):

    words = [
        "cr-rt",
        "solve",
        "poisson",
        "--domain",
        "lshape",
        "--f",
        "1",
        "--rtol",
        "0.02",
        "--out",
        "out",
    ]
    run = launch(*words, ranks=ranks)
    assert run.returncode == 0
    assert run.stdout.count("\n") == run.stderr.count("level") == 1
    out = tmp_path / "out"
    summary = json.loads((out / "history.json").read_text())
    assert summary["lower"] < LSHAPE_ENERGY < summary["upper"]
    last = list(csv.DictReader((out / "history.csv").read_text().splitlines()))[-1]
    assert float(last["gap"]) == summary["gap"]
    fields = pyvista.read(out / ("solution.vtu" if ranks == 1 else "solution.pvtu"))
    assert fields["indicators"].sum() == pytest.approx(summary["gap"])
    assert fields["u"].max() == pytest.approx(0.149, abs=0.003)
    assert (out / "convergence.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_beams(launch, shared_meshes):
    flags = ["--f", "1", "--dirichlet", "fixed", "--rtol", "0.02", "--json"]
    mesh = shared_meshes / "skfem_beams.msh"
    alone, spread = (
        json.loads(launch("cr-rt", "solve", "poisson", "--mesh", mesh, *flags, ranks=n).stdout)
        for n in (1, 2)
    )
    assert alone["converged"]
    assert spread["history"][0]["gap"] == pytest.approx(alone["history"][0]["gap"], rel=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("poisson --mesh absent.msh", "no such file"),
        ("poisson --domain lshape --dirichlet wall", "'outer', 'reentrant'"),
        ("poisson --mesh quads.msh --dirichlet wall", "no boundary 'wall'"),
        ("jumping --domain square --A x-0.1", "A must be greater than 0"),
        ("poisson --domain square --f 1 --dirichlet none", "incompatible"),
    ],
)
@pytest.mark.slow
def test_bad_input_under_mpi(launch, tmp_path, line, message):
    (tmp_path / "quads.msh").write_text(QUADS)
    run = launch("cr-rt", "solve", *line.split(), ranks=2)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve poisson", "--mesh --domain is required"),
        ("solve poisson --domain square --p 3", "takes no --p"),
        ("solve obstacle --domain square", "needs --chi"),
        ("solve poisson --domain square --f 0,5", "decimals take a point"),
        ("solve poisson --domain square --tol 0,1", "decimals take a point"),
        ("solve poisson --domain square --theta 2", "theta"),
        ("solve poisson --domain square --out .", "not empty"),
        ("solve poisson --domain square --out mine.png/out", "cannot use"),
        ("denoise mine.png --alpha 1 --out new.png", "not a PNG"),
        ("denoise absent.png --alpha 1 --out new.png", "cannot read"),
        ("info mine.png", "extension"),
    ],
)
def test_bad_input(cr_rt, tmp_path, line, message):
    (tmp_path / "mine.png").write_text("mine")
    status, out, err = cr_rt(line)
    assert (status, out) == (2, "")
    assert message in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_help_loads_no_heavy_library(launch):
    run = launch(sys.executable, "-X", "importtime", "-c", HELP)
    assert "examples:" in run.stdout
    assert "numpy" not in run.stderr


HELP = "from cr_rt_duality.cli.main import main; main(['solve', '--help'])"


def test_a_rank_that_fails_outside_a_collective_call_ends_the_job(launch):
    script = (
        "from cr_rt_duality import domains, problems, solve\n"
        "from cr_rt_duality.support import parallel\n"
        "parallel._PATIENCE_SECONDS = 1\n"
        "def callback(result):\n"
        "    comm = result.domain.mesh.comm\n"
        "    1 / comm.rank\n"
        "    comm.barrier()\n"
        "solve(problems.Poisson(f=1), domains.lshape(), callback=callback)"
    )
    run = launch(sys.executable, "-c", script, ranks=2)
    assert run.returncode != 0
    assert "ZeroDivisionError" in run.stderr


def test_info(cr_rt, tmp_path):
    triangles = QUADS.replace(
        "1\n1 3 2 1 1 1 2 3 4", "3\n1 1 2 7 7 1 2\n2 2 2 5 5 1 2 3\n3 2 2 5 5 1 3 4"
    )
    names = '$PhysicalNames\n1\n1 7 "=floor\x1b"\n$EndPhysicalNames\n$Nodes'
    (tmp_path / "a.msh").write_text(triangles.replace("$Nodes", names))
    status, out, _ = cr_rt("info a.msh")
    assert status == 0
    for line in (
        "2 triangles",
        "area: 1,",
        "tag 5: 2 cells",
        r"'=floor\x1b', tag 7",
        "untagged: 3",
    ):
        assert line in out


def test_a_second_file_gives_the_boundary_tags(cr_rt, tmp_path):
    (tmp_path / "cells.msh").write_text(QUADS)
    (tmp_path / "facets.msh").write_text(QUADS.replace("1 3 2 1 1 1 2 3 4", "1 1 2 7 7 4 1"))
    assert "tag 7: 1 " in cr_rt("info cells.msh --facets facets.msh")[1]
    line = "solve poisson --mesh cells.msh --facets facets.msh --f 1 --dirichlet 7 --json"
    result = json.loads(cr_rt(line + " --rtol 0.1")[1])
    assert result["lower"] <= -1 / 6 <= result["upper"]


def test_info_warns_of_pieces_that_are_not_joined(launch, tmp_path):
    nodes = "6\n5 0 0 0\n6 1 1 0\n1 0 0 0"
    apart = QUADS.replace("4\n1 0 0 0", nodes).replace(
        "1\n1 3 2 1 1 1 2 3 4", "2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 5 6 4"
    )
    (tmp_path / "apart.msh").write_text(apart)
    run = launch("cr-rt", "info", "apart.msh")
    assert run.returncode == 0
    assert "joined" in run.stderr
    assert "(0.5, 0.5)" in run.stderr


@pytest.mark.parametrize(
    ("suffix", "dtype", "channels"),
    [
        ("png", np.uint8, 4),
        ("png", np.uint16, 3),
        ("tif", np.uint16, 1),
        ("jpg", np.uint8, 1),
    ],
)
def test_denoise(cr_rt, tmp_path, suffix, dtype, channels):
    image = np.full((12, 16, channels), np.iinfo(dtype).max // 4, dtype)
    image[:4] *= 3
    photo = ImageContents(image[..., :3], image[..., 3] if channels == 4 else None, b"a profile")
    write_image(tmp_path / f"in.{suffix}", photo)
    line = f"denoise in.{suffix} --alpha 500 --out clean.{suffix} --quiet"
    status, out, _ = cr_rt(line)
    assert (status, out[:27]) == (0, "Guaranteed: the L2 distance")
    clean = read_image(tmp_path / f"clean.{suffix}", 1000)
    assert (clean.samples.shape, clean.samples.dtype) == (photo.samples.shape, dtype)
    assert np.abs(clean.samples / photo.samples - 1).mean() < 0.08
    assert clean.profile == photo.profile
    assert list((tmp_path / "clean-mesh").rglob("solution.vtu"))
    assert "already exists" in cr_rt(line)[2]


def test_the_degree(cr_rt):
    line = "solve poisson --domain lshape --f 1 --tol 1e-9 --json --degree "
    status, out, err = cr_rt(line + "auto")
    found = json.loads(out)
    assert (status, found["degree"]) == (0, found["history"][-1]["degree"])
    assert found["lower"] <= LSHAPE_ENERGY <= found["upper"]
    assert err.split()[:3] == ["level", "degree", "dofs"]
    status, _, err = cr_rt(line + "9")
    assert (status, '7, 8 and "auto"' in err) == (2, True)


def test_quantities_and_convection(cr_rt):
    data = "--domain square --f 1 --dirichlet none --robin right=2 --ambient -3 --c 0"
    status, out, err = cr_rt(f"solve poisson {data} --mean domain --mean x==1 --flux right --json")
    found = json.loads(out)["quantities"]
    assert (status, list(found)) == (0, ["mean domain", "mean x==1", "flux right"])
    for ends, value in zip(found.values(), (1 / 3 - 2.5, -2.5, -1), strict=True):
        assert ends["lower"] <= value <= ends["upper"] < ends["lower"] + 1e-9
    assert err.splitlines()[-1].startswith("Guaranteed: mean domain lies in [-2.1666666")


def test_a_force_takes_a_direction(cr_rt):
    flow = "solve stokes --domain square --f (1,0) --dirichlet top,bottom --flux top"
    ends = json.loads(cr_rt(f"{flow} --direction -1,0 --json")[1])["quantities"]["flux top"]
    assert ends["lower"] <= 0.5 <= ends["upper"] < 0.5 + 1e-9
    status, _, err = cr_rt(flow)
    assert (status, "give a direction" in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mean 0.6,0.2", "a value at a point has no bound"),
        ("--mean chip", "no boundary 'chip'"),
        ("--flux left", "infinite energy"),
        ("--direction 1,0", "needs --mean or --flux"),
        ("--c -1", "c must not be negative"),
    ],
)
def test_bad_quantities(cr_rt, flags, message):
    status, _, err = cr_rt(f"solve poisson --domain square --f 1 {flags}")
    assert (status, message in err) == (2, True), err

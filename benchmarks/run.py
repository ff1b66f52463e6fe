"""Measure seconds and memory until the gap meets a tolerance, and print Markdown tables.

Each measurement runs in a process of its own. Start this script itself without mpirun.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
STAGES = ("assemble", "solve", "estimate", "refine")
# Tolerances that take about 300,000 unknowns in 2D and 100,000 in 3D.
TOLERANCES = {
    "poisson": (1.1e-5, 8e-3),
    "jumping": (1.2e-5, 8e-3),
    "p-dirichlet": (1.3e-4, 6e-3),
    "p=3": (2e-5, 1.5e-2),
    "obstacle": (1.9e-5, 2.7e-2),
    "signorini": (7e-5, 5e-2),
    "torsion": (4e-4, 0.2),
    "rof": (1.5e-3, 0.35),
    "stokes": (1.2e-5, 9e-3),
}
type Table = Iterator[tuple[object, ...]]


def best(*command: object) -> dict[str, Any]:
    """The last line of a command's output, as JSON, from the fastest of the repeats."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    outputs = (
        subprocess.check_output(list(map(str, command)), env=environment, text=True)
        for _ in range(given.repeat)
    )
    return min((json.loads(o.splitlines()[-1]) for o in outputs), key=lambda run: run["seconds"])


def ours(case: str, dim: int, *flags: object, ranks: int = 1) -> dict[str, Any]:
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    return best(*launcher, sys.executable, HERE / "measure.py", case, dim, *flags)


def can_import(python: str, module: str) -> bool:
    try:
        return not subprocess.run(
            [python, "-c", f"import {module}"], capture_output=True
        ).returncode
    except OSError:
        return False


def most_iterations(run: dict[str, Any]) -> int:
    return max(iterations for *_, iterations in run["levels"])


def fastest() -> Table:
    yield "domain", "gap ≤", "program", "unknowns", "seconds", "ratio to ours"
    for dim, tol, orders in ((2, 4e-6, (2, 3, 4, 5)), (2, 1e-11, (4, 5, 6, 7)), (3, 1e-4, (3, 4))):
        runs = {"cr-rt-duality, auto": ours("poisson", dim, "--tol", tol, "--degree", "auto")}
        if can_import(given.ngsolve, "ngsolve"):
            script = HERE / "peers" / "with_ngsolve_degrees.py"
            tried = {
                f"NGSolve, degree {k}, θ = {theta}": best(given.ngsolve, script, dim, tol, theta, k)
                for k, theta in product(orders, (0.8, 0.9, 0.95))
            }
            runs |= [min(tried.items(), key=lambda entry: entry[1]["seconds"])]
        for name, run in runs.items():
            ratio = run["seconds"] / runs["cr-rt-duality, auto"]["seconds"]
            yield ("L-shape", "Fichera")[dim - 2], tol, name, run["dofs"], run["seconds"], ratio


def cubic() -> Table:
    yield "ranks", "unknowns", "gap", "seconds", "µs an unknown", "MB", "iterations"
    for most, ranks in ((1.05e5, 1), (1.05e6, 1), (1.05e6, 2)):
        run = ours("poisson", 3, "--degree", 3, "--max-dofs", most, ranks=ranks)
        times = run["seconds"], 1e6 * run["seconds"] / run["dofs"]
        yield ranks, run["dofs"], run["gap"], *times, run["bytes"] // 10**6, most_iterations(run)


def certifying() -> Table:
    yield "element", "unknowns", "bound / error", "own solve", "certify", "ratio"
    for dim, degree, n in ((2, 2, 128), (2, 3, 64), (2, 4, 32), (3, 2, 16), (3, 3, 10), (3, 4, 6)):
        run = best(sys.executable, HERE / "certifying.py", dim, degree, n)
        times = run["own"], run["seconds"], run["seconds"] / run["own"]
        yield f"P{degree} in {dim}D", run["dofs"], run["factor"], *times


def quantities() -> Table:
    yield "case", "rtol", "interval", "unknowns", "seconds", "MB", "it adds to a level"
    for case in ("NAFEMS T4", "L-shape", "Stokes", "chip", "Cook's membrane", "bracket"):
        run = best(sys.executable, HERE / "enclosing.py", case)
        costs = run["seconds"], run["bytes"] // 10**6, f"{run['added']:.0%}"
        yield case, run["rtol"], run["interval"], run["dofs"], *costs


def singular() -> Table:
    yield "case", "degree", "levels", "unknowns", "seconds", "first level", "last level", "worst"
    cases = "L-shape", "L-shape, mean", "slit", "r^(2/3)", "p = 4", "Stokes", "extruded"
    for case, degree in (*product(cases, (1, "auto")), ("elasticity", "auto")):
        run = best(sys.executable, HERE / "singular.py", case, degree)
        ratios = run["ratios"]
        costs = run["seconds"], ratios[0], ratios[-1], max(ratios)
        yield case, degree, len(ratios), run["dofs"], *costs


def peers() -> Table:
    yield "problem", "gap ≤", "program", "unknowns", "seconds", "ratio to ours"
    for case, tol in (("poisson", 4e-6), ("p-dirichlet", 1e-4)):
        runs = {"cr-rt-duality": ours(case, 2, "--tol", tol)}
        if case == "poisson" and can_import(given.ngsolve, "ngsolve"):
            for theta in (0.7, 0.8):
                script = HERE / "peers" / "with_ngsolve.py"
                runs[f"NGSolve, θ = {theta}"] = best(given.ngsolve, script, tol, theta)
        if can_import(given.fenics, "dolfin"):
            runs["FEniCS 2019"] = best(given.fenics, HERE / "peers" / "with_fenics.py", case, tol)
        for name, run in runs.items():
            ratio = run["seconds"] / runs["cr-rt-duality"]["seconds"]
            yield case, tol, name, run["dofs"], run["seconds"], ratio


def problems() -> Table:
    yield "problem", "gap ≤", "unknowns", "seconds", *STAGES, "MB", "iterations", "Poisson runs"
    for dim in (2, 3):
        for case, tolerances in TOLERANCES.items():
            run = ours(case, dim, "--tol", tolerances[dim - 2])
            poisson = ours("poisson", dim, "--max-dofs", run["dofs"])
            cost = run["seconds"] / run["dofs"] / (poisson["seconds"] / poisson["dofs"])
            shares = (f"{run['stages'][stage] / run['seconds']:.0%}" for stage in STAGES)
            start = f"{case} {dim}D", tolerances[dim - 2], run["dofs"], run["seconds"]
            yield *start, *shares, run["bytes"] // 10**6, most_iterations(run), cost


def degrees() -> Table:
    yield "problem", "gap ≤", "degree 1", "auto", "ratio", "last degree", "unknowns"
    for dim, case in product((2, 3), TOLERANCES):
        tol = TOLERANCES[case][dim - 2]
        lowest, auto = (ours(case, dim, "--tol", tol, "--degree", k) for k in (1, "auto"))
        times = lowest["seconds"], auto["seconds"], lowest["seconds"] / auto["seconds"]
        yield f"{case} {dim}D", tol, *times, auto["degree"], auto["dofs"]


def snes() -> Table:
    yield "problem", "unknowns", "gap", "steps by level", "seconds", "default's gap", "its seconds"
    for (dim, most), case in product(((2, 1.2e5), (3, 3e4)), TOLERANCES):
        run, default = (
            ours(case, dim, "--max-dofs", most, "--solver", s) for s in ("snes", "auto")
        )
        steps = " ".join(str(level[2]) for level in run["levels"][-4:])
        own = run["dofs"], run["gap"], steps, run["seconds"]
        yield f"{case} {dim}D", *own, default["gap"], default["seconds"]


def scaling() -> Table:
    yield (
        "Poisson",
        "ranks",
        "unknowns",
        "seconds",
        "µs an unknown",
        "MB",
        "bytes an unknown",
        "run / last solve",
    )
    for dim, tolerances in ((2, (1.1e-5, 3.3e-6, 1e-6)), (3, (4e-3, 1.8e-3, 9e-4))):
        for tol, ranks in zip([*tolerances, tolerances[1]], (1, 1, 1, 2), strict=True):
            run = ours("poisson", dim, "--tol", tol, "--single", ranks=ranks)
            memory = run["bytes"] // 10**6, run["bytes"] // run["dofs"]
            start = f"{dim}D, gap ≤ {tol:g}", ranks, run["dofs"], run["seconds"]
            yield (
                *start,
                1e6 * run["seconds"] / run["dofs"],
                *memory,
                run["seconds"] / run["single"],
            )


def large() -> Table:
    yield "problem", "unknowns", "gap", "iterations by level", "solve", "estimate", "MB"
    for case, dim, most in (
        *((case, 2, 5.5e5) for case in ("p-dirichlet", "obstacle", "signorini", "torsion", "rof")),
        ("torsion", 2, 1e5),
        ("rof", 2, 1e5),
        ("stokes", 2, 1.15e6),
        ("stokes", 3, 5.6e5),
    ):
        run = ours(case, dim, "--max-dofs", most)
        stages, counts = run["stages"], " ".join(str(level[2]) for level in run["levels"][-6:])
        seconds = stages["assemble"] + stages["solve"], stages["estimate"]
        yield f"{case} {dim}D", run["dofs"], run["gap"], counts, *seconds, run["bytes"] // 10**6


def denoising() -> Table:
    yield (
        "photograph",
        "rms ≤",
        "dB",
        "scikit-image's",
        "seconds",
        "scikit-image's",
        "µs a value",
        "MB",
    )
    for name, channels, rows, columns in (
        ("camera", 1, 512, 512),
        ("astronaut", 3, 512, 512),
        ("astronaut", 3, 1500, 2000),
        ("astronaut", 3, 3000, 4000),
    ):
        run = best(sys.executable, HERE / "denoising.py", name, rows, columns)
        peer, values = run["peer"], channels * rows * columns
        quality = run["rms"], f"{run['dB']:.2f}", f"{peer['dB']:.2f}"
        costs = run["seconds"], peer["seconds"], 1e6 * run["seconds"] / values
        yield f"{name}, {columns} × {rows}", *quality, *costs, run["bytes"] // 10**6


def startup() -> Table:
    yield "command", "seconds"
    for line in ("cr-rt --help", "cr-rt solve poisson --domain lshape --f 1 --rtol 0.01"):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            subprocess.run(line.split(), check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        yield f"`{line}`", min(times)


def show(table: Table) -> None:
    for number, row in enumerate(table):
        formats = {int: "{:,}", float: "{:.3g}"}
        print("|", " | ".join(formats.get(type(v), "{}").format(v) for v in row), "|", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
    print()


TABLES: dict[str, Callable[[], Table]] = {
    table.__name__: table
    for table in (
        fastest,
        degrees,
        cubic,
        certifying,
        quantities,
        singular,
        peers,
        problems,
        snes,
        scaling,
        large,
        denoising,
        startup,
    )
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; by default all")
parser.add_argument("--repeat", type=int, default=1, help="take the fastest of this many runs")
parser.add_argument("--ngsolve", default=sys.executable, metavar="PYTHON", help="has NGSolve")
parser.add_argument(
    "--fenics", default="/usr/bin/python3", metavar="PYTHON", help="has FEniCS 2019"
)
given = parser.parse_args()
if unknown := set(given.tables) - set(TABLES):
    parser.error(f"there is no table {unknown.pop()}")
for name in given.tables or TABLES:
    show(TABLES[name]())

"""What the experiments share: their command line, and their tables and figures."""

import argparse
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from cr_rt_duality import Domain, InputError, Result, plotting, solve

WORLD = MPI.COMM_WORLD
type Measures = Mapping[str, Callable[[Result], float]]


def arguments(description: str | None) -> tuple[Path, bool, Any]:
    """The output folder, which has to be new or empty, whether to be quick, and the solver."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small levels only")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--solver", choices=("auto", "snes"), default="auto", help="as for solve")
    given, trouble = parser.parse_args(), None
    if WORLD.rank == 0:
        try:
            given.out.mkdir(parents=True, exist_ok=True)
            trouble = "it is not empty" if any(given.out.iterdir()) else None
        except OSError as error:
            trouble = error.strerror
    if trouble := WORLD.bcast(trouble):
        if WORLD.rank == 0:
            print(f"cannot write to {given.out}: {trouble}; choose another", file=sys.stderr)
        sys.exit(2)
    return given.out, given.quick, given.solver


def cell_values(function: fem.Function) -> np.ndarray:
    """This rank's own values of a piecewise constant function."""
    return function.x.array[: function.function_space.dofmap.index_map.size_local]


def total(function: fem.Function) -> float:
    """The sum of a piecewise constant function's values."""
    return WORLD.allreduce(float(cell_values(function).sum()))


class Study:
    """Collects the levels of some runs, and writes them into a folder."""

    def __init__(self, folder: Path, quick: bool, solver: Any):
        self.folder, self.quick, self.solver = folder, quick, solver
        self._rows: dict[str, list[dict[str, Any]]] = {}
        self._records: dict[str, list] = {}
        self._slopes: list[dict[str, object]] = []
        if WORLD.rank == 0:
            folder.mkdir(exist_ok=True)

    def run(
        self,
        label: str,
        problem: Any,
        domain: Domain,
        theta: float,
        last: int,
        measures: Measures | None = None,
        pictures: Mapping[int, Sequence[str]] | None = None,
        **options: Any,
    ) -> Result:
        """Solve on the levels 0 to `last`, measure each, and draw fields on the given ones."""
        if self.quick:
            pictures = {min(last, 2): [*pictures.values()][-1][-1:]} if pictures else None
            last = min(last, 1 if theta == 1 else 2)
        rows = self._rows.setdefault(label, [])

        def note(result: Result) -> None:
            row = {"run": label, "level": len(rows), "dofs": result.dofs}
            row |= {name: getattr(result, name) for name in ("lower", "upper", "gap", "guaranteed")}
            row |= {name: measure(result) for name, measure in (measures or {}).items()}
            rows.append(row | {"iterations": result.history[-1].iterations})
            self._records.setdefault(label, []).append(result.history[-1])
            for what in (pictures or {}).get(len(result.history) - 1, ()):
                name = f"{label} {what} {len(rows) - 1}"
                self.save(name, result.plot(what, title=f"{label}, level {len(rows) - 1}"))

        defaults = {"solver": self.solver, "tol": 0, "max_levels": last + 1, "max_dofs": 6_000_000}
        return solve(problem, domain, theta=theta, callback=note, **defaults | options)

    def both(
        self, label: str, problem: Any, domain: Domain, last: tuple[int, int], **rest: Any
    ) -> None:
        """An adaptive run with the paper's θ = ½, and a uniform one."""
        self.run(f"{label} adaptive".strip(), problem, domain, 0.5, last[0], **rest)
        self.run(f"{label} uniform".strip(), problem, domain, 1, last[1], rest.get("measures"))

    def column(self, label: str, name: str) -> list[float]:
        """One quantity of one run, level by level."""
        return [row[name] for row in self._rows[label]]

    def aitken(self, label: str, stride: int = 1) -> float:
        """The limit of the upper bounds by Aitken's δ² process. It is an estimate, not a bound."""
        uppers = self.column(label, "upper")
        a, b, c = uppers[:: -min(stride, (len(uppers) - 1) // 2)][:3]
        return a - (a - b) ** 2 / (a - 2 * b + c)

    def _matching(self, text: str) -> list[str]:
        return [label for label in self._rows if text in label]

    def plot_rates(
        self, name: str, slopes: Sequence[float], runs: str = "", columns: Sequence[str] = ("gap",)
    ) -> None:
        """Draw some quantities of the runs whose labels contain `runs`, and note their slopes."""
        curves = {
            f"{label}: {column}": (self.column(label, "dofs"), self.column(label, column))
            for label in self._matching(runs)
            for column in columns
            if column in self._rows[label][0]
        }
        for key, (dofs, values) in curves.items():
            slope = plotting.fitted_slope(dofs, values)
            self._slopes.append(
                {"curve": key, "dofs": dofs[-1], "last": values[-1], "slope": slope}
            )
        self.save(name, plotting.plot_rates(curves, slopes, ylabel=", ".join(columns)))

    def plot_bounds(self, name: str, runs: str = "", reference: float | None = None) -> None:
        """Draw the two bounds of the runs whose labels contain `runs`."""
        records = {label: self._records[label] for label in self._matching(runs)}
        self.save(name, plotting.plot_bounds(records, reference))

    def save(self, name: str, figure: Any) -> None:
        """Write a figure as PNG and PDF."""
        if WORLD.rank == 0:
            stem = "_".join(name.replace("=", "").split())
            for suffix in ("png", "pdf"):
                figure.savefig(self.folder / f"{stem}.{suffix}")

    def finish(self) -> None:
        """Write the tables, with the order of the gap from each level to the next."""
        for rows in self._rows.values():
            for old, new in pairwise(rows):
                new["order"] = math.log(new["gap"] / old["gap"], new["dofs"] / old["dofs"])
        levels = [row for rows in self._rows.values() for row in rows]
        if WORLD.rank == 0:
            for name, table in (("levels", levels), ("slopes", self._slopes)):
                (self.folder / f"{name}.csv").write_text(plotting.as_csv(table), "utf-8")
                (self.folder / f"{name}.tex").write_text(plotting.as_latex(table), "utf-8")
            for row in self._slopes:
                print("{curve}: {last:.3g} at {dofs:,} unknowns, slope {slope:.2f}".format(**row))


def main(experiment: Callable[[Study], None], description: str | None) -> None:
    """Run one experiment from the command line."""
    study = Study(*arguments(description))
    try:
        experiment(study)
    except InputError as error:
        sys.exit(str(error) if WORLD.rank == 0 else 1)
    study.finish()

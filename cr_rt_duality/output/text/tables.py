"""A result in words, and its history as text, CSV, JSON, LaTeX and HTML."""

import csv
import io
import math
from collections.abc import Mapping, Sequence, ValuesView
from html import escape

from ...errors import InputError
from .summary import Record, Summary, outward

JSON_VERSION = 1
_WIDTHS = {"level": 5, "degree": 6, "dofs": 11, "gap": 10, "iterations": 10, "seconds": 8}
_INTERVAL = 34
_SCALARS = ["problem", "lower", "upper", "gap", "converged", "guaranteed", "projected", "dofs"]
_SCALARS += ["norm", "error_bound", "relative_error_bound", "reason", "degree"]
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}

type Row = Mapping[str, object]


def _cells(index: int, r: Record, with_degree: bool) -> dict[str, str]:
    """A level's entries by heading. Higher degrees decide more digits."""
    digits = 14 if with_degree else 10
    energies = {
        "lower": outward(r.lower, digits, up=False).rjust(digits + 7),
        "upper": outward(r.upper, digits, up=True).rjust(digits + 7),
    }
    # The trailing space keeps a user's name apart from the other headings.
    intervals = {f"{name} ": f"{ends} ".rjust(_INTERVAL) for name, ends in r.quantities.items()}
    return {
        "level": str(index),
        **({"degree": str(r.degree)} if with_degree else {}),
        "dofs": f"{r.dofs:,}",
        **(intervals or energies),
        "gap": f"{r.gap:.3e}",
        "iterations": str(r.iterations),
        "seconds": f"{r.seconds:.2f}",
    }


def progress_lines(index: int, record: Record, with_degree: bool) -> str:
    """A level's line of the live table, after the headings if it is the first."""
    cells = _cells(index, record, with_degree)
    widths = [_WIDTHS.get(heading, max(len(heading), len(cell))) for heading, cell in cells.items()]
    rows = [list(cells)] * (index == 0) + [list(cells.values())]
    return "\n".join(" ".join(map(str.rjust, row, widths)) for row in rows)


def verdict(summary: Summary) -> str:
    """One line that says what is guaranteed."""
    ratio = abs(summary.upper) / summary.gap if summary.gap else 1e15
    digits = min(max(math.ceil(math.log10(max(ratio, 1))) + 3, 6), 15)
    lower, upper = outward(summary.lower, digits, up=False), outward(summary.upper, digits, up=True)
    claim = f"the minimal energy lies between {lower} and {upper} (gap {summary.gap:.2e})"
    claim = "".join(f"{n} lies in {ends}; " for n, ends in summary.quantities.items()) + claim
    if summary.error_bound is not None:
        claim += (
            f", and the error in the {summary.norm} norm is at most "
            f"{outward(summary.error_bound, 3, up=True)}"
        )
        if summary.relative_error_bound is not None and summary.relative_error_bound < 10:
            claim += f" ({outward(100 * summary.relative_error_bound, 2, up=True)}%)"
    opening = "Guaranteed:"
    if summary.projected:
        opening = (
            f"Not guaranteed for the data as given: with {', '.join(summary.projected)} replaced "
            "by an approximation on the mesh,"
        )
    ending = "" if summary.converged else f" Not converged: {summary.reason}."
    return f"{opening} {claim}.{ending}"


def as_dict(summary: Summary) -> dict[str, object]:
    """The scalar fields and the history. An infinite relative bound becomes None."""
    scalars = {name: getattr(summary, name) for name in _SCALARS}
    if scalars["relative_error_bound"] == math.inf:
        scalars["relative_error_bound"] = None
    history = [record.as_dict() for record in summary.history]
    if summary.quantities:
        scalars["quantities"] = history[-1]["quantities"]
    return {"version": JSON_VERSION, **scalars, "history": history}


def history_rows(history: Sequence[Record]) -> list[Row]:
    """The history with level numbers, and with three columns a quantity."""
    rows = [{"level": index, **record.as_dict()} for index, record in enumerate(history)]
    for row in rows:
        for name, ends in row.pop("quantities", {}).items():
            row |= {f"{name} {end}": value for end, value in ends.items()}
    return list(rows)


def _lines(rows: Sequence[Row]) -> list[Sequence[object]]:
    is_list = isinstance(rows, Sequence | ValuesView)
    if not is_list or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("rows must be a list of dicts, each from headings to entries")
    headings = list(dict.fromkeys(key for row in rows for key in row))
    return [headings, *([row.get(key, "") for key in headings] for row in rows)]


def as_csv(rows: Sequence[Row]) -> str:
    """A table in which no text can be taken for a spreadsheet formula."""

    def inert(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    text, lines = io.StringIO(), _lines(rows)
    csv.writer(text, lineterminator="\n").writerows([map(inert, line) for line in lines])
    return text.getvalue()


def as_latex(rows: Sequence[Row]) -> str:
    """A tabular environment in which text stays text, and lower and upper stay bounds."""

    def cell(value: object, heading: object) -> str:
        if isinstance(value, float):
            side = str(heading).rpartition(" ")[2]
            is_bound = side in ("lower", "upper")
            text = outward(value, 8, up=side == "upper") if is_bound else f"{value:.4g}"
            mantissa, _, exponent = text.partition("e")
            return f"${mantissa}" + (rf"\cdot 10^{{{int(exponent)}}}$" if exponent else "$")
        return "".join(_LATEX.get(character, character) for character in str(value))

    lines = _lines(rows)
    # The braces keep a leading bracket from being read as an argument of the line break before.
    head, *body = ("{}" + " & ".join(map(cell, line, lines[0])) + r" \\" for line in lines)
    opening = rf"\begin{{tabular}}{{{'r' * len(lines[0])}}}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def html(summary: Summary) -> str:
    """The verdict above the table of levels, for Jupyter."""
    with_degree = any(record.degree > 1 for record in summary.history)
    levels = [_cells(*entry, with_degree) for entry in enumerate(summary.history)]
    head = "".join(f"<th>{escape(heading.strip())}</th>" for heading in levels[0])
    rows = ("".join(f"<td>{cell.strip()}</td>" for cell in level.values()) for level in levels)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    notes = "".join(f"<p>{escape(repair)}</p>" for repair in summary.repairs)
    return (
        f"<p><b>{escape(summary.problem)}.</b> {escape(verdict(summary))}</p>{notes}"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )

"""Convergence plots and fitted rates."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from ...support import InputError, check_kind, check_number, check_reals
from ..text.summary import Record

type Curve = tuple[Sequence[float], Sequence[float]]


def _checked_curve(name: str, curve: object) -> np.ndarray:
    wanted = f"{name} must be two lists of numbers that are equally long, and not empty"
    pair = check_reals(curve, wanted)
    if pair.ndim != 2 or len(pair) != 2 or not pair.size:
        raise InputError(wanted)
    if not (np.isfinite(pair[0]) & (pair[0] > 0)).all():
        raise InputError(f"{name}: the numbers of unknowns must be positive")
    return pair


def fitted_slope(dofs: Sequence[float], values: Sequence[float], span: float = 30.0) -> float:
    """The least-squares slope of log(values) over log(dofs).

    It uses the levels within a factor `span` of the most unknowns, and at least the last two.
    With one level only, or with values that are not positive, it is NaN.
    """
    pair = _checked_curve("dofs and values", (dofs, values))
    if not (isinstance(span, float) and span == math.inf):
        check_number("span", span, above=0)
    x = np.log(pair[0])
    count = max(int((x >= x[-1] - math.log(span)).sum()), 2)
    last = pair[1, -count:]
    if not (np.ptp(x[-count:]) and (np.isfinite(last) & (last > 0)).all()):
        return math.nan
    return float(np.polyfit(x[-count:], np.log(last), 1)[0])


def new_axes(**options: object) -> tuple[Figure, Axes]:
    """A figure that belongs to no window."""
    figure = Figure(figsize=(6, 4.4), dpi=130, layout="constrained")
    axes = figure.add_subplot(**options)
    if axes.get_xscale() == "log":  # By default, short ranges get labels that overlap.
        axes.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(0.5, 0.1)))
    return figure, axes


def plain(text: str) -> str:
    """Text that Matplotlib shows as it is."""
    return text.replace("$", r"\$")


def plot_rates(
    curves: Mapping[str, Curve], slopes: Sequence[float] = (), ylabel: str = "gap"
) -> Figure:
    """Draw curves of (unknowns, values) on logarithmic axes, with lines of reference slopes."""
    check_kind("curves", curves, Mapping, "a dict {label: (dofs, values)}")
    pairs = {label: _checked_curve(f"curves[{label!r}]", curve) for label, curve in curves.items()}
    references = check_reals(slopes, wanted := "slopes must be a list of finite numbers")
    if references.ndim != 1 or not np.isfinite(references).all():
        raise InputError(wanted)
    figure, axes = new_axes(xlabel="unknowns", ylabel=ylabel, xscale="log")
    ends: list[tuple[float, np.ndarray, np.ndarray]] = []
    for (label, (x, y)), marker in zip(pairs.items(), cycle("osD^v<>ph")):
        if len(x) > 1 and (np.isfinite(y) & (y > 0)).all():
            slope = fitted_slope(x, y)
            label, ends = f"{label} (slope {slope:.2f})", [*ends, (slope, x, y)]
        label = plain(str(label)).replace("slope -", "slope −")
        axes.plot(x, y, marker=marker, markersize=3.5, linewidth=1.2, label=label)
    if any(np.max(values) > 0 for _, values in pairs.values()):
        axes.set_yscale("log")
    for slope in references.tolist() if ends else ():
        _, x, y = min(ends, key=lambda end: abs(end[0] - slope))
        span = np.array([np.sqrt(x[0] * x[-1]), x[-1]])
        line = 0.55 * y[-1] * (span / x[-1]) ** slope
        axes.plot(span, line, "--", color="0.35", linewidth=0.9)
        name = str(Fraction(slope).limit_denominator(12)).replace("-", "−")
        centre = np.sqrt(span.prod()), np.sqrt(line.prod())
        beside: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
        axes.annotate(name, centre, xytext=(-4, -4), color="0.25", **beside)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    return figure


def plot_bounds(histories: Mapping[str, Sequence[Record]], exact: float | None = None) -> Figure:
    """Draw the upper and lower bounds of some runs closing in, and a reference value."""
    check_kind("histories", histories, Mapping, "a dict {label: result.history}")
    exact = None if exact is None else check_number("exact", exact)
    figure, axes = new_axes(xlabel="unknowns", ylabel="energy", xscale="log")
    for label, history in histories.items():
        records = history if isinstance(history, Sequence) else ()
        has_bounds = [hasattr(r, name) for r in records for name in ("dofs", "lower", "upper")]
        if not has_bounds or not all(has_bounds):
            raise InputError(f"histories[{label!r}] must be the history of a result")
        dofs, lower, upper = np.array([(r.dofs, r.lower, r.upper) for r in history]).T
        above, below = (plain(f"{label} {side}".strip()) for side in ("upper", "lower"))
        colour = axes.plot(dofs, upper, "v-", markersize=4, label=above)[0].get_color()
        axes.plot(dofs, lower, "^--", markersize=4, color=colour, label=below)
        axes.fill_between(dofs, lower, upper, color=colour, alpha=0.12)
    if exact is not None:
        axes.axhline(exact, color="black", linewidth=0.8, label=f"{exact:.7g}")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    return figure


def plot_convergence(history: Sequence[Record], dim: int) -> Figure:
    """Draw the gap of a run beside the best possible slope, if it has kept to one degree."""
    degrees = {r.degree for r in history}
    slopes = [-2 * degrees.pop() / dim] if len(degrees) == 1 else []
    return plot_rates({"gap": ([r.dofs for r in history], [r.gap for r in history])}, slopes)


def plot_quantities(history: Sequence[Record]) -> Figure:
    """Draw each quantity's interval closing, beside its width."""
    names, levels = list(history[-1].quantities), np.arange(len(history))
    figure = Figure(figsize=(9, 0.4 + 2.9 * len(names)), dpi=130, layout="constrained")
    dofs, rows = [record.dofs for record in history], figure.subplots(len(names), 2, squeeze=False)
    for name, (left, right) in zip(names, rows, strict=True):
        intervals = [record.quantities[name] for record in history]
        lower, upper = np.array([(ends.lower, ends.upper) for ends in intervals]).T
        left.fill_between(levels, lower, upper, alpha=0.15)
        left.plot(levels, upper, "v-", levels, lower, "^-", color="C0", markersize=4)
        left.set(xlabel="level", title=plain(f"{name} in {intervals[-1]}"))
        left.title.set_fontsize(10)
        left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        right.plot(dofs, upper - lower, "o-", markersize=3.5)
        right.set(xlabel="unknowns", ylabel="width", xscale="log")
        right.set_yscale("log" if (upper > lower).all() else "linear")
        right.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(0.5, 0.1)))
        right.tick_params("x", which="minor", labelrotation=45)
        for axes in (left, right):
            axes.grid(alpha=0.3)
    return figure

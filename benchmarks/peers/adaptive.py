"""The timed loop and the marking that the peers share. It needs NumPy only."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def race(
    mesh: Any,
    estimate: Callable[[Any], tuple[int, np.ndarray]],
    refine: Callable[[Any, np.ndarray], Any],
    tol: float,
    theta: float,
) -> None:
    """Refine until the indicators sum to at most `tol`, and print the time as JSON."""
    estimate(mesh)  # Compiles the forms.
    started = time.perf_counter()
    while (found := estimate(mesh))[1].sum() > tol:
        ascending = np.sort(found[1])
        spared = np.count_nonzero(np.cumsum(ascending) <= (1 - theta**2) * ascending.sum())
        mesh = refine(mesh, found[1] >= ascending[spared])
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "dofs": found[0], "gap": float(found[1].sum())}))

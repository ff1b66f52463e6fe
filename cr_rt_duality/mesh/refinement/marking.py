"""Dörfler marking across all ranks."""

from mpi4py import MPI

import numpy as np

from ...support import total, totals

_PROBES = 64


def mark_bulk(comm: MPI.Comm, indicators: np.ndarray, share: float) -> np.ndarray:
    """Flag a smallest set of cells whose indicators hold `share` of their sum.

    The threshold is found by reductions alone. Non-negative floats are ordered like their bit
    patterns, so searching those ends exactly, after at most eleven rounds.
    """
    if share >= 1:
        return np.ones(len(indicators), bool)
    bits = np.abs(indicators).view(np.int64)
    ordered = np.sort(bits)
    tails = np.append(np.cumsum(ordered.view(np.float64)[::-1])[::-1], 0.0)
    needed = share * total(comm, tails[0])
    if not needed > 0:
        return np.zeros(len(indicators), bool)

    def held_from(thresholds: list[int]) -> np.ndarray:
        return totals(comm, tails[np.searchsorted(ordered, thresholds)][:, None])

    low, high = 0, int(np.array(np.inf).view(np.int64))
    while high - low > 1:
        probes = [low + (high - low) * i // _PROBES for i in range(_PROBES + 1)]
        enough = int((held_from(probes[:-1]) >= needed).sum())
        low, high = probes[enough - 1], probes[enough]

    marked, tied = bits > low, np.flatnonzero(bits == low)
    missing = np.ceil((needed - held_from([high])[0]) / np.array(low).view(np.float64))
    on_lower_ranks = MPI.Intracomm(comm).scan(len(tied)) - len(tied)
    marked[tied[: max(int(missing) - on_lower_ranks, 0)]] = True
    return marked

"""Reductions that accept empty ranks, and agreement on failure and on Ctrl-C."""

import math
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from numpy.typing import ArrayLike

from ..errors import CrRtError

_PATIENCE_SECONDS = 20.0


def _reduce(comm: MPI.Comm, local: ArrayLike, op: MPI.Op) -> np.ndarray:
    buffer = np.array(local, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, buffer, op)
    return buffer


def total(comm: MPI.Comm, values: ArrayLike) -> float:
    """The sum of all entries on all ranks."""
    return float(_reduce(comm, np.asarray(values).sum(), MPI.SUM))


def totals(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """The sums over the last axis and over all ranks."""
    return _reduce(comm, values.sum(axis=-1), MPI.SUM)


def largest(comm: MPI.Comm, values: ArrayLike) -> float:
    """The maximum over all ranks; NaN counts as infinity, and no entry gives minus infinity."""
    local = np.max(np.asarray(values, dtype=np.float64), initial=-np.inf)
    return float(_reduce(comm, np.inf if np.isnan(local) else local, MPI.MAX))


def smallest(comm: MPI.Comm, values: ArrayLike) -> float:
    """The minimum over all ranks."""
    return -largest(comm, -np.asarray(values, dtype=np.float64))


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Whether any rank has a true entry."""
    return total(comm, np.any(flags)) > 0


def first_point(comm: MPI.Comm, points: np.ndarray) -> np.ndarray | None:
    """The first column of `points` on the lowest rank that has one, or None."""
    rank = int(smallest(comm, comm.rank if points.shape[-1] else comm.size))
    if rank == comm.size:
        return None
    return comm.bcast(points[:, 0] if comm.rank == rank else None, root=rank)


def exchange(comm: MPI.Comm, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Send each row to its rank. Rows arrive ordered by sender, and then as they were."""
    width = rows.dtype.itemsize * int(np.prod(rows.shape[1:]))
    sent = np.bincount(ranks, minlength=comm.size)
    received = np.array(comm.alltoall(sent.tolist()))
    outgoing = np.ascontiguousarray(rows[np.argsort(ranks, kind="stable")])
    incoming = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
    row = MPI.BYTE.Create_contiguous(width).Commit()
    comm.Alltoallv([outgoing, sent, row], [incoming, received, row])
    row.Free()
    return incoming


def on_first_rank(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """All ranks' arrays, joined along the last axis; on other ranks than 0, that is empty."""
    rows = exchange(comm, np.moveaxis(values, -1, 0), np.zeros(values.shape[-1], np.intp))
    return np.moveaxis(rows, 0, -1)


@contextmanager
def fail_together(comm: MPI.Comm, is_local: bool = False) -> Iterator[None]:
    """Raise an exception of any rank on all ranks.

    If the others never reach the end of the block, because they wait for the failed rank in a
    collective call, the job is aborted rather than left hanging.

    Args:
        is_local: Whether the block is known to make no such call. The others are then only slow,
            and are waited for without limit.
    """
    if comm.size == 1:
        yield
        return
    # A communicator of its own cannot be confused with collective calls inside the block.
    private = comm.Dup()
    try:
        try:
            yield
        except BaseException as error:
            _share_failure(private, error, math.inf if is_local else _PATIENCE_SECONDS)
            raise
        if (foreign := _share_failure(private, None, math.inf)) is not None:
            raise foreign
    finally:
        private.Free()


def _share_failure(
    comm: MPI.Comm, error: BaseException | None, patience: float
) -> BaseException | None:
    culprit = np.array(comm.size if error is None else comm.rank)
    request = comm.Iallreduce(MPI.IN_PLACE, culprit, MPI.MIN)
    deadline = time.monotonic() + patience
    while error is not None and not request.Test():
        if time.monotonic() > deadline:
            traceback.print_exception(error)
            comm.Abort(1)
        time.sleep(0.001)
    request.Wait()
    if culprit == comm.size:
        return None
    mine = _portable(error, comm.rank) if error is not None else None
    return comm.bcast(mine, root=int(culprit))


def _portable(error: BaseException, rank: int) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return CrRtError(f"rank {rank} failed with {type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 and give its result, or its exception, to all ranks."""
    with fail_together(comm, is_local=True):
        outcome = action() if comm.rank == 0 else None
    # Unlike a plain bcast, this sends arrays beside the pickle, uncopied and of any size.
    return pkl5.Intracomm(comm).bcast(outcome)


@contextmanager
def deferred_interrupts(comm: MPI.Comm) -> Iterator[Callable[[], None]]:
    """Hold back a first Ctrl-C until the yielded collective check, which raises it on all ranks.

    A second Ctrl-C acts at once.
    """
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def check() -> None:
        if anywhere(comm, pressed.is_set()):
            raise KeyboardInterrupt

    if is_ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield check
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)

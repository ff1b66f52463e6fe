"""Ctrl-C at a moment when all ranks can stop together."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from .parallel import anywhere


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

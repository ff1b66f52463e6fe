"""Output folders, which are checked before anything is computed or overwritten."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from mpi4py import MPI

from ...support import InputError, fail_together, on_root


def as_path(value: object, role: str) -> Path:
    """The argument as a path."""
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{role} must be a path, not {value!r}")
    return Path(text)


def claim_folder(comm: MPI.Comm, folder: Path, ours: str | None = "") -> None:
    """Create a folder if need be, and make sure that it can be written and is not in use.

    Args:
        ours: A pattern of the entries that it may already have; None allows any.
    """
    message = "cannot use {0} as a folder: {1.strerror}; choose another"
    with refusing(comm, OSError, lambda error: message.format(folder, error)):
        if comm.rank == 0:
            folder.mkdir(parents=True, exist_ok=True)
            if ours is not None and any(not ours or not e.match(ours) for e in folder.iterdir()):
                raise InputError(f"the folder {folder} is not empty; choose a new one, or empty it")
            tempfile.TemporaryFile(dir=folder).close()


def claim_file(comm: MPI.Comm, path: Path) -> None:
    """Make sure that a file can be written and does not exist yet."""
    if on_root(comm, path.exists):
        raise InputError(f"{path} already exists; choose another name, or remove it")
    claim_folder(comm, path.parent, ours=None)


@contextmanager
def refusing[E: Exception](comm: MPI.Comm, kind: type[E], message: Callable[[E], str]) -> Iterator:
    """Report any rank's failure of a kind as an error of input, on all ranks.

    The block must make no collective call.
    """
    with fail_together(comm, is_local=True):
        try:
            yield
        except InputError:
            raise
        except kind as error:
            raise InputError(message(error)) from error


def writing(comm: MPI.Comm, folder: Path) -> AbstractContextManager:
    """The same for a failure to write."""
    return refusing(comm, OSError, lambda e: f"cannot write to {folder}: {e.strerror or e}")

"""The entry point: exit status, errors and warnings, each reported once however many ranks run."""

import contextlib
import importlib
import io
import os
import sys
import warnings

from ..errors import CrRtError, InputError
from .arguments import parse

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"cr-rt: warning: {message}", file=sys.stderr)


def main(words: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    # Asking MPI for the rank would make the help wait for MPI to start.
    is_first = all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with (
        warnings.catch_warnings(),
        contextlib.redirect_stdout(sys.stdout if is_first else io.StringIO()),
    ):
        warnings.showwarning = _show_warning if is_first else lambda *_, **__: None
        try:
            arguments = parse(sys.argv[1:] if words is None else words)
            importlib.import_module("..support", __package__)
            return importlib.import_module(f".{arguments.command}", __package__).run(arguments)
        except (CrRtError, ImportError, KeyboardInterrupt) as error:
            if is_first:
                print(f"cr-rt: error: {str(error) or 'interrupted'}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1

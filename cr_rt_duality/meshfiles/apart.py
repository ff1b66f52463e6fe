"""Running a library that may crash or hang on a damaged file in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..support import InputError

type Arrays = dict[str, np.ndarray]

# A hang shows in processor time, which a slow disk does not use up.
_LEAST_SECONDS, _BYTES_A_SECOND = 20, 500_000
# By the clock, a reader may take this many times as long.
_WAITING = 60


def read_apart(library: str, requests: Sequence[tuple]) -> list[Arrays]:
    """What `arrays_of` in the library's script gives for each request: a file, and any more.

    Raises:
        ValueError: The library failed, crashed or hung.
    """
    if not requests:
        return []
    size = 0
    for path in {request[0] for request in requests}:
        with path.open("rb") as file:  # A lack of permission is no damage.
            size += os.fstat(file.fileno()).st_size
    seconds, here = _LEAST_SECONDS + size // _BYTES_A_SECOND, Path(__file__).parent
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        "MPI4PY_RC_INITIALIZE": "false",  # A parallel h5py must not join the job.
    }
    endless = ValueError(f"{library} did not come to an end on it")
    with tempfile.TemporaryDirectory() as folder:
        script = here / f"{library.lower()}_process.py"
        words = sys.executable, "-P", here / "child.py", script, folder, seconds
        try:
            run = subprocess.run(
                list(map(str, words)),
                input=json.dumps(requests, default=os.fspath).encode(),
                env=environment,
                capture_output=True,
                timeout=_WAITING * seconds,
            )
        except subprocess.TimeoutExpired:
            raise endless from None
        if run.returncode == -signal.SIGXCPU:
            raise endless
        if run.returncode == 1 and not run.stdout:
            cause = run.stderr.decode(errors="replace")[-200:]
            raise InputError(f"{library} does not start: {cause}")
        if run.returncode:
            lines = run.stdout.decode(errors="replace").splitlines()
            raise ValueError(lines[-1] if run.returncode == 1 else f"{library} crashed on it")
        return [_load(Path(folder, f"{index}.npz")) for index in range(len(requests))]


def _load(path: Path) -> Arrays:
    with np.load(path) as archive:
        names = json.loads(archive["names"].item())
        return {name: archive[f"arr_{index}"] for index, name in enumerate(names)}

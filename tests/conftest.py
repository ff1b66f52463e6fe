import signal
import subprocess
from pathlib import Path

from mpi4py import MPI

import pytest

WORLD = MPI.COMM_WORLD
# A shell's background job starts with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    for item in items:
        if WORLD.size > 1 and item.get_closest_marker("serial"):
            item.add_marker(pytest.mark.skip(reason="runs in the serial suite"))


@pytest.fixture
def folder(tmp_path):
    """An empty folder that all ranks share."""
    yield Path(WORLD.bcast(str(tmp_path)))
    WORLD.barrier()


@pytest.fixture(params=[2, 3], ids=["2d", "3d"])
def dim(request):
    return request.param


@pytest.fixture
def shared_meshes():
    path = Path(__file__).parents[2] / "shared" / "meshes"
    if not path.is_dir():
        pytest.skip("the collection of public meshes is absent")
    return path


@pytest.fixture
def launch(tmp_path):
    """Runs a command in a new process, or on several ranks, in an empty folder."""

    def run(*words, ranks=1):
        command = [*(["mpirun", "-n", ranks] if ranks > 1 else []), *words]
        return subprocess.run(
            list(map(str, command)), cwd=tmp_path, capture_output=True, text=True, timeout=240
        )

    return run

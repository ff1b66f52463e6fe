"""The process that apart.py starts. It imports nothing of the package, and so starts quickly.

The arguments are a script, a folder and a limit on the processor's seconds; the requests are the
input. The arrays for each go into an archive in the folder, and a fault is the last line of output.
"""

import json
import resource
import runpy
import sys
from pathlib import Path

import numpy as np


def _limit(kind: int, value: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (value if hard == resource.RLIM_INFINITY else min(value, hard), hard))


if __name__ == "__main__":
    script, folder, seconds = sys.argv[1:]
    arrays_of = runpy.run_path(script)["arrays_of"]
    _limit(resource.RLIMIT_CORE, 0)
    # Importing does not count: without cached bytecode it can take long.
    spent = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
    _limit(resource.RLIMIT_CPU, int(seconds) + spent)
    try:
        for index, (file, *further) in enumerate(json.load(sys.stdin)):
            arrays = arrays_of(Path(file), *further)
            archive, names = Path(folder, f"{index}.npz"), json.dumps(list(arrays))
            np.savez(archive, *arrays.values(), allow_pickle=False, names=names)
    except Exception as error:
        print("\n" + (ascii(" ".join(str(error).split()))[1:-1] or type(error).__name__))
        sys.exit(1)

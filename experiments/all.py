"""All experiments, each in a folder of its own."""

import importlib

from study import WORLD, Study, arguments

NAMES = [
    *("p_dirichlet", "obstacle", "rof", "jumping", "anisotropic"),
    *("signorini", "torsion", "stokes", "residual", "degrees", "elasticity"),
]

if __name__ == "__main__":
    folder, quick = arguments(__doc__)
    for name in NAMES:
        if WORLD.rank == 0:
            print(f"== {name}", flush=True)
        study = Study(folder / name, quick)
        importlib.import_module(name).experiment(study)
        study.finish()

"""All experiments, each in a folder of its own."""

import importlib

from study import WORLD, Study, arguments

NAMES = [
    *("p_dirichlet", "obstacle", "rof", "jumping", "anisotropic"),
    *("signorini", "torsion", "stokes", "residual"),
]
# SNES solves at degree 1 only.
OF_HIGHER_DEGREES = ["degrees", "elasticity"]

if __name__ == "__main__":
    folder, quick, solver = arguments(__doc__)
    for name in NAMES + OF_HIGHER_DEGREES * (solver == "auto"):
        if WORLD.rank == 0:
            print(f"== {name}", flush=True)
        study = Study(folder / name, quick, solver)
        importlib.import_module(name).experiment(study)
        study.finish()

"""Stokes flow that a swirling load drives around a reentrant corner."""

from study import Study, main

from cr_rt_duality import domains
from cr_rt_duality.problems import Stokes


def experiment(study: Study) -> None:
    problem = Stokes(f=lambda x: (-x[1], x[0], x[0] * x[1])[: len(x)])
    study.both("2D", problem, domains.lshape(), (20, 4), pictures={12: ["mesh", "pressure", "u"]})
    study.both("3D", problem, domains.fichera(1 if study.quick else 2), (6, 2), pictures={4: ["u"]})
    for dim in (2, 3):
        study.plot_rates(f"rates {dim}D", [-2 / dim], f"{dim}D")
        study.plot_bounds(f"energies {dim}D", f"{dim}D")


if __name__ == "__main__":
    main(experiment, __doc__)

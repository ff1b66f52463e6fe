"""Elasto-plastic torsion of a bar with an L-shaped section."""

from study import Study, main

from cr_rt_duality import domains
from cr_rt_duality.problems import Torsion


def experiment(study: Study) -> None:
    study.both("", Torsion(f=5), domains.lshape(), (20, 4), pictures={12: ["u", "z", "plastic"]})
    study.plot_rates("rates", [-1])
    study.plot_bounds("energies")


if __name__ == "__main__":
    main(experiment, __doc__)

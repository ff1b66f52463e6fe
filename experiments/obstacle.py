"""A membrane over a truncated pyramid."""

from functools import reduce

from mpi4py import MPI

import ufl
from dolfinx.mesh import DiagonalType, create_rectangle
from study import Study, main

from cr_rt_duality import Domain
from cr_rt_duality.problems import Obstacle


def pyramid(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    sides = [1 + x[0], 1 - x[0], 1 + x[1], 1 - x[1]]
    return ufl.max_value(0, reduce(ufl.min_value, sides, 0.5))


def experiment(study: Study) -> None:
    corners = [(-1.5, -1.5), (1.5, 1.5)]
    domain = Domain(
        create_rectangle(MPI.COMM_WORLD, corners, (4, 4), diagonal=DiagonalType.crossed)
    )
    pictures = {level: ["contact"] for level in range(0, 26, 5)}
    pictures[15] += ["u_cr", "u", "multiplier", "z"]
    study.both("", Obstacle(chi=pyramid), domain, (25, 4), pictures=pictures)
    study.plot_rates("rates", [-1, -1 / 2])
    study.plot_bounds("energies", reference=study.aitken("adaptive", stride=3))


if __name__ == "__main__":
    main(experiment, __doc__)

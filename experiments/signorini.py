"""Contact along the lower side of the unit square, with a known solution."""

import ufl
from study import Study, main

from cr_rt_duality import domains
from cr_rt_duality.problems import Signorini

ENERGY = -1.073796780494005


def load(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    """−Δu for u = −10 ψ(r) r^(3/2) sin(3θ/2) about (½, 0), with a cut-off ψ of degree 9."""
    r, angle = ufl.sqrt((x[0] - 0.5) ** 2 + x[1] ** 2), ufl.atan2(x[1], x[0] - 0.5)
    t = r / 0.45
    curvature = -630 * t**3 * (1 - t) ** 3 * (8 - 12 * t) / 0.45**2
    return ufl.conditional(t < 1, 10 * r**1.5 * ufl.sin(1.5 * angle) * curvature, 0)


def experiment(study: Study) -> None:
    problem, domain = Signorini(f=load, contact="bottom"), domains.box([0, 0], [1, 1], 4)
    study.both("", problem, domain, (25, 5), pictures={18: ["u", "contact", "contact_pressure"]})
    study.plot_rates("rates", [-1])
    study.plot_bounds("energies", reference=ENERGY)


if __name__ == "__main__":
    main(experiment, __doc__)

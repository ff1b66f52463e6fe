"""The p(x)-Dirichlet problem on the L-shape, with a known singular solution."""

from collections.abc import Callable
from functools import partial

import ufl
from study import Study, main

from cr_rt_duality import domains, toolbox
from cr_rt_duality.problems import PDirichlet

type Expr = ufl.core.expr.Expr


def example(least: float) -> tuple[PDirichlet, Callable[[Expr], Expr]]:
    """The problem whose exponent starts from `least` at the corner, and its solution."""

    def p(x: Expr) -> Expr:
        return least + x**2 / 2

    def u(x: Expr) -> Expr:
        # The angle from the corner's bisector has its branch cut outside the domain.
        angle = ufl.atan2(x[1] + x[0], x[1] - x[0])
        radial = (x**2) ** ((1.01 - 1 / (least + x**2)) / 2)
        return (1 - x[0] ** 2) * (1 - x[1] ** 2) * radial * ufl.cos(2 * angle / 3)

    def f(x: Expr) -> Expr:
        return -ufl.div((ufl.grad(u(x)) ** 2) ** (p(x) / 2 - 1) * ufl.grad(u(x)))

    return PDirichlet(p=p, f=f), u


def experiment(study: Study) -> None:
    for least in (1.5, 2):
        problem, u = example(least)
        measures = {"error": partial(toolbox.natural_error, u=u, p=problem.p)}
        pictures = {0: ["mesh"], 10: ["mesh", "u_cr", "u", "z"], 20: ["mesh"]} if least == 2 else {}
        label = f"p={least}"
        study.both(label, problem, domains.lshape(), (20, 4), measures=measures, pictures=pictures)
        study.plot_rates(f"rates {label}", [-1, -1 / 2], label, ["gap", "error"])
        study.plot_bounds(f"energies {label}", label)


if __name__ == "__main__":
    main(experiment, __doc__)

"""A coefficient that jumps across a circle, which no mesh resolves."""

import ufl
from study import Study, main

from cr_rt_duality import domains
from cr_rt_duality.problems import JumpingCoefficients


def example(epsilon: float) -> JumpingCoefficients:
    return JumpingCoefficients(
        A=lambda x: ufl.conditional((x[0] + 1) ** 2 + x[1] ** 2 < 1, epsilon, 1 / epsilon), f=1
    )


def experiment(study: Study) -> None:
    for epsilon in (16, 32, 64):
        label, pictures = f"eps={epsilon}", {30: ["u_cr", "u"], 40: ["mesh"]}
        domain = domains.box([-1, -1], [1, 1], 4)
        study.both(label, example(epsilon), domain, (40, 5), pictures=pictures)
        study.plot_bounds(f"energies {label}", label, study.aitken(f"{label} adaptive", stride=4))
    study.plot_rates("rates", [-1, -1 / 3])


if __name__ == "__main__":
    main(experiment, __doc__)

"""Cook's membrane at each degree, also when it is almost incompressible."""

import numpy as np
from study import Study, main

from cr_rt_duality import Domain, domains
from cr_rt_duality.problems import Elasticity


def membrane() -> Domain:
    domain = domains.box([0, 0], [1, 1], 2)
    x = domain.mesh.geometry.x
    x[:, :2] = np.column_stack([48 * x[:, 0], 44 * x[:, 0] + x[:, 1] * (44 - 28 * x[:, 0])])
    return domain


def experiment(study: Study) -> None:
    for name, poisson, plane in (("plate", 1 / 3, "stress"), ("rubber", 0.4999, "strain")):
        problem = Elasticity(
            young=1, poisson=poisson, plane=plane, dirichlet="left", g={"right": (0, 1 / 16)}
        )
        for degree in [3] if study.quick else range(2, 6):
            pictures = {8: ["mesh", "von_mises"]} if degree == 3 else None
            limits = {"degree": degree, "tol": 1e-9, "max_dofs": 100_000}
            label = f"{name} degree {degree}"
            study.run(label, problem, membrane(), 0.7, 199, pictures=pictures, **limits)
        study.plot_rates(f"rates {name}", [-2, -5], name)


if __name__ == "__main__":
    main(experiment, __doc__)

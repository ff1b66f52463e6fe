"""Poisson's problem on meshes graded towards a reentrant corner, by x ↦ sign(x) |x|^β."""

import numpy as np
from study import Study, main

from cr_rt_duality import domains
from cr_rt_duality.problems import Poisson


def experiment(study: Study) -> None:
    for dim, create, sizes, shown in (
        (2, domains.lshape, range(1, 42), [21]),
        (3, domains.fichera, [2, 4, 8, 16], [2, 8]),
    ):
        for beta in (0.5, 1, 1.5):
            label = f"{dim}D beta={beta}"
            for n in [1, 2, 3] if study.quick else sizes:
                domain = create(n)
                x = domain.mesh.geometry.x
                x[:] = np.sign(x) * np.abs(x) ** beta
                fields = ["mesh", "u_cr", "u"] if dim == 2 else ["u_cr", "z"]
                is_shown = n in shown and not study.quick
                study.run(
                    label, Poisson(f=1), domain, 1, 0, pictures={0: fields} if is_shown else None
                )
        study.plot_rates(f"rates {dim}D", [-2 / dim, -1 / 3], f"{dim}D")
        study.plot_bounds(f"energies {dim}D", f"{dim}D", study.aitken(label, 10 if dim == 2 else 1))


if __name__ == "__main__":
    main(experiment, __doc__)

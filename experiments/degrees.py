"""The gap over the unknowns and over the seconds at each degree, on the L-shape and in 3D."""

from itertools import accumulate

from study import Study, main

from cr_rt_duality import domains, plotting, solve
from cr_rt_duality.problems import Poisson


def experiment(study: Study) -> None:
    for dim, domain, highest, most in ((2, domains.lshape, 8, 2e5), (3, domains.fichera, 5, 4e5)):
        seconds, degrees = {}, [1, 3] if study.quick else range(1, highest + 1)
        for degree in degrees:
            label, limits = f"{dim}D degree {degree}", {"tol": 1e-13, "max_dofs": most}
            solve(Poisson(f=1), domain(1), degree=degree, max_levels=1)  # Fills the caches.
            result = study.run(label, Poisson(f=1), domain(1), 0.8, 99, degree=degree, **limits)
            gaps = [level.gap for level in result.history]
            seconds[label] = list(accumulate(level.seconds for level in result.history)), gaps
        tolerances = [10.0**-n for n in range(2, 4 if study.quick else 14 if dim == 2 else 6)]
        runs = [solve(Poisson(f=1), domain(1), degree="auto", tol=tol) for tol in tolerances]
        times = [sum(level.seconds for level in run.history) for run in runs]
        seconds[f"{dim}D auto, one run a point"] = times, [run.gap for run in runs]
        study.plot_rates(f"unknowns {dim}D", [-1, -4] if dim == 2 else [-2 / 3, -4 / 3], f"{dim}D")
        figure = plotting.plot_rates(seconds)
        figure.axes[0].set_xlabel("seconds")
        figure.axes[0].legend(list(seconds), fontsize=8)
        study.save(f"seconds {dim}D", figure)


if __name__ == "__main__":
    main(experiment, __doc__)

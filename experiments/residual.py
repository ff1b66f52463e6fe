"""The residual estimator beside the gap, both of the conforming solution on the L-shape."""

from functools import partial

from study import Study, main, total

from cr_rt_duality import Result, certify, domains, toolbox
from cr_rt_duality.problems import PDirichlet


def residual(problem: PDirichlet, result: Result) -> float:
    v = toolbox.conforming_solution(problem, result.domain)
    return total(toolbox.residual_estimator(v, problem.p, problem.f))


def conforming_gap(problem: PDirichlet, result: Result) -> float:
    return certify(problem, toolbox.conforming_solution(problem, result.domain)).gap


def experiment(study: Study) -> None:
    for p in (1.5, 2, 4):
        problem = PDirichlet(p=p, f=1)
        measures = {
            "residual": partial(residual, problem),
            "P1 gap": partial(conforming_gap, problem),
        }
        study.run(f"p={p}", problem, domains.lshape(), 0.5, 16, measures)
    study.plot_rates("rates", [-1], columns=["residual", "P1 gap"])


if __name__ == "__main__":
    main(experiment, __doc__)

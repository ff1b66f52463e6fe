"""The p-Laplacian for a field with two components, under a swirling load."""

import ufl

from cr_rt_duality import domains, solve
from cr_rt_duality.problems import ConvexEnergy

p, q = 3, 3 / 2
problem = ConvexEnergy(
    phi=lambda x, r: ufl.inner(r, r) ** (p / 2) / p,
    phi_star=lambda x, s: ufl.inner(s, s) ** (q / 2) / q,
    shape=(2,),
    f=lambda x: (-x[1], x[0]),
)
result = solve(problem, domains.lshape(), rtol=2e-2)
print(result)

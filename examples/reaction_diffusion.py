"""−ε Δu + u = 1 on the L-shape: a boundary layer that the mesh has to find."""

from cr_rt_duality import domains, solve
from cr_rt_duality.problems import ConvexEnergy

epsilon = 1e-2
problem = ConvexEnergy(
    phi=lambda x, r: epsilon * r**2 / 2,
    phi_star=lambda x, s: s**2 / (2 * epsilon),
    psi=lambda x, v: v**2 / 2,
    psi_star=lambda x, t: t**2 / 2,
    f=1,
)
result = solve(problem, domains.lshape(), rtol=2e-3)
print(result)

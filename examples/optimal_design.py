"""The best mix of two materials in a twisted bar. Its relaxed energy is not strictly convex."""

import ufl

from cr_rt_duality import domains, solve
from cr_rt_duality.problems import ConvexEnergy

mu1, mu2, price = 1, 2, 0.0145
t1 = (2 * price * mu1 / mu2) ** 0.5
t2 = mu2 * t1 / mu1


def phi(x, r):
    t = ufl.sqrt(r**2)
    outer = ufl.conditional(t < t2, mu2 * t1 * (t - t1 / 2), mu1 * r**2 / 2 + price * (mu2 - mu1))
    return ufl.conditional(r**2 < t1**2, mu2 * r**2 / 2, outer)


def phi_star(x, s):
    return ufl.max_value(s**2 / (2 * mu2), s**2 / (2 * mu1) - price * (mu2 - mu1))


result = solve(ConvexEnergy(phi=phi, phi_star=phi_star, f=1), domains.lshape(), rtol=5e-3)
print(result)

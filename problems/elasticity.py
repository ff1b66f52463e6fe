"""Linear elasticity."""

from dataclasses import dataclass
from typing import Literal

from ufl import Form, dot, grad, inner

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.solid import Solid
from cr_rt_duality.data import Data, Densities, LevelData, Material, datum, material_of
from cr_rt_duality.forms import Measures
from cr_rt_duality.spaces import Stress
from cr_rt_duality.support import Expr, InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class Elasticity(Formulated[Stress], Solid):
    """Minimise ∫ μ |ε(v)|² + λ/2 (div v)² − (f, v) − (g, v), with v·n = 0 on `sliding`.

    The stress z is symmetric and in equilibrium, and the gap is ½ ‖C^½ ε(v) − C^−½ z‖². Both are
    polynomials on each part of a cell's barycentric split. The result has the field `von_mises`.

    Attributes:
        young: Young's modulus, positive.
        poisson: Poisson's ratio, between −1 and ½.
        plane: In 2D, "stress" for a thin plate or "strain" for a long body.
    """

    young: Data = datum(above=0)
    poisson: Data = datum(above=-1, below=0.5)
    plane: Literal["stress", "strain"] | None = None

    def _densities(self, data: LevelData, **values: Expr) -> Densities:
        material = self._material(data)
        return Densities(material.energy, material.complementary)

    def _energy(self, v: Expr, on: Measures) -> Form:
        """For v·n = 0 on the sliding part."""
        stored = self._material(on.data).energy(grad(v))
        return (stored - inner(self.f, v)) * on.dx - inner(self.g, v) * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For a symmetric y with div y = −f, the tractions g, and no shear on the sliding part."""
        stored = self._material(on.data).complementary(y)
        return inner(dot(y, on.n), self.u_D) * on.ds_D - stored * on.dx

    def _check_dimension(self, dim: int) -> None:
        if dim == 3 and self.plane is not None:
            raise InputError(f"plane is {self.plane!r}, but the mesh is 3D; leave it out")
        if dim == 2 and not (isinstance(self.plane, str) and self.plane in ("stress", "strain")):
            raise InputError(
                'in 2D, give plane="stress" for a thin plate or plane="strain" for a long body'
                + f", not {self.plane!r}" * (self.plane is not None)
            )

    def _options(self) -> dict[str, str]:
        return {"plane": str(self.plane)}

    def _material(self, data: LevelData) -> Material:
        young, poisson = data.coefficient("young"), data.coefficient("poisson")
        return material_of(data.grid, young, poisson, self.plane)

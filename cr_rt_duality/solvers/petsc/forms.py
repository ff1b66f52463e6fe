"""The bilinear forms behind every matrix. They hold no data, so each is compiled only once."""

import ufl
from dolfinx import fem

from ...support import CrRtError, Expr

_COMPILED: dict[tuple, tuple[fem.forms.CompiledForm, ufl.Coefficient]] = {}


def _jet(u: Expr) -> Expr:
    rows = [u] if not u.ufl_shape else list(u)
    return ufl.as_vector([entry for row in rows for entry in (row, *ufl.grad(row))])


def stiffness_form(space: fem.FunctionSpace, coefficient: fem.Function) -> fem.Form:
    """∫ c ∇u·∇v for a scalar c, or ∫ C jet(u)·jet(v) for a matrix C, at the barycentres."""
    mesh = space.mesh
    geometry = mesh.ufl_domain().ufl_coordinate_element()
    # DOLFINx compares the hashes, which tell variants apart even where they are the same space.
    elements = geometry, space.ufl_element(), coefficient.ufl_element()
    key = tuple((element, element.basix_hash()) for element in elements)
    # Compiling is collective, and another communicator may have filled only some ranks' caches.
    if not all(mesh.comm.allgather(key in _COMPILED)):
        domain = ufl.Mesh(geometry)
        unknowns = ufl.FunctionSpace(domain, space.ufl_element())
        u, v = ufl.TrialFunction(unknowns), ufl.TestFunction(unknowns)
        c = ufl.Coefficient(ufl.FunctionSpace(domain, coefficient.ufl_element()))
        integrand = (
            ufl.inner(c * _jet(u), _jet(v))
            if c.ufl_shape
            else c * ufl.inner(ufl.grad(u), ufl.grad(v))
        )
        try:
            form = fem.compile_form(
                mesh.comm, integrand * ufl.dx(degree=1), jit_options={"timeout": 120}
            )
        except Exception as error:
            raise CrRtError(
                f"compiling a form failed; is a C compiler installed? ({error})"
            ) from error
        _COMPILED[key] = form, c
    compiled, placeholder = _COMPILED[key]
    return fem.create_form(compiled, [space, space], mesh, {}, {placeholder: coefficient}, {})

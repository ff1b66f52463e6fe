"""UFL expressions, and putting some in place of others."""

from collections.abc import Mapping

import ufl
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.algorithms.replace import Replacer

type Expr = ufl.core.expr.Expr


def substituted(expression: Expr, mapping: Mapping) -> Expr:
    """Like `ufl.replace`, whose garbage would keep whole meshes alive until the next collection."""
    if isinstance(expression, ufl.classes.ScalarValue | ufl.classes.Zero):
        return expression
    replacements = {old: ufl.as_ufl(new) for old, new in mapping.items()}
    try:
        return map_integrand_dags(Replacer(replacements), expression) if mapping else expression
    finally:
        replacements.clear()


def deviator(matrix: Expr) -> Expr:
    """Like `ufl.dev`, by components: rewriting that would cost more than a small level's solve."""
    axes = range(dim := matrix.ufl_shape[0])
    mean = sum(matrix[a, a] for a in axes) / dim
    return ufl.as_matrix([[matrix[a, b] - (a == b) * mean for b in axes] for a in axes])

"""UFL expressions of any depth, and putting some in place of others."""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import ufl
import ufl.classes as c
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import GradRuleset, VariableRuleset
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.algorithms.replace import Replacer

from ..errors import InputError

type Expr = ufl.core.expr.Expr

# UFL's recursive algorithms never get this deep. Formulas that they can take are left as they are,
# since checkpoints know them by their form.
_DEEP = 250
_RECURSION_LIMIT = 50_000
_lock, _limits = threading.Lock(), list[int]()


def substituted(expression: Expr, mapping: Mapping) -> Expr:
    """Like `ufl.replace`, whose garbage would keep whole meshes alive until the next collection."""
    if isinstance(expression, ufl.classes.ScalarValue | ufl.classes.Zero):
        return expression
    replacements = {old: ufl.as_ufl(new) for old, new in mapping.items()}
    try:
        return map_integrand_dags(Replacer(replacements), expression) if mapping else expression
    finally:
        replacements.clear()


def bottom_up(expression: Expr) -> Iterator[Expr]:
    """Each object in an expression once, after its operands."""
    pending, seen = [(expression, False)], set()
    while pending:
        e, is_ready = pending.pop()
        if is_ready:
            yield e
        elif id(e) not in seen:
            seen.add(id(e))
            pending += [(e, True), *((operand, False) for operand in e.ufl_operands)]


def _rebuilt(expression: Expr, rule: Callable[[Expr, list[Expr]], Expr | None]) -> Expr:
    """The expression with what a rule makes of some objects, given their new operands."""
    new: dict[int, Expr] = {}
    for e in (nodes := list(bottom_up(expression))):  # The list keeps the ids taken.
        operands = [new[id(operand)] for operand in e.ufl_operands]
        if (result := rule(e, operands)) is None:
            is_same = all(a is b for a, b in zip(operands, e.ufl_operands, strict=True))
            result = e if is_same else e._ufl_expr_reconstruct_(*operands)
        new[id(e)] = result
    return new[id(nodes[-1])]


def shallow(expression: Expr) -> Expr:
    """The same, but if it is very deep, with its long sums added up in pairs."""
    depths, uses = dict[int, int](), dict[int, list[bool]]()
    for e in bottom_up(expression):
        depths[id(e)] = 1 + max((depths[id(operand)] for operand in e.ufl_operands), default=0)
        for operand in e.ufl_operands:
            uses.setdefault(id(operand), []).append(isinstance(e, c.Sum))
    if depths[id(expression)] <= _DEEP:
        return expression
    terms_of: dict[int, list[Expr]] = {}

    def in_pairs(e: Expr, operands: list[Expr]) -> Expr | None:
        if not isinstance(e, c.Sum):
            return None
        sides = zip(e.ufl_operands, operands, strict=True)
        others, terms = sorted((terms_of.pop(id(old), [new]) for old, new in sides), key=len)
        terms += others
        if uses.get(id(e)) == [True]:
            terms_of[id(e)] = terms
            return e
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [a + b for a, b in pairs] + terms[len(terms) // 2 * 2 :]
        return terms[0]

    return _rebuilt(expression, in_pairs)


def expanded(expression: Expr) -> Expr:
    """Like UFL's `expand_derivatives`, at any depth."""
    try:
        return expand_derivatives(expression)
    except RecursionError:
        return _rebuilt(apply_algebra_lowering(expression), _differentiated)


def _differentiated(e: Expr, operands: list[Expr]) -> Expr | None:
    if not isinstance(e, c.Grad | c.VariableDerivative):
        return None
    is_grad = isinstance(e, c.Grad)
    rules = GradRuleset(e.ufl_shape[-1]) if is_grad else VariableRuleset(operands[1])
    # The rules keep their results, so in this order they never recurse far.
    for part in list(bottom_up(operands[0])):
        if not isinstance(part, c.Condition | c.MultiIndex | c.Label):
            result = rules(part)
    return result


def deviator(matrix: Expr) -> Expr:
    """Like `ufl.dev`, by components: rewriting that would cost more than a small level's solve."""
    axes = range(dim := matrix.ufl_shape[0])
    mean = sum(matrix[a, a] for a in axes) / dim
    return ufl.as_matrix([[matrix[a, b] - (a == b) * mean for b in axes] for a in axes])


@contextmanager
def deep_recursion(name: str = "a formula") -> Iterator[None]:
    """Room for UFL, which recurses through a whole sum just to find its shape.

    Calls from Python to Python take none of the C stack, which has a guard of its own.
    """
    with _lock:
        _limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_limits[-1], _RECURSION_LIMIT))
    try:
        yield
    except RecursionError as error:
        raise InputError(
            f"{name} is nested too deeply for UFL; add up a long sum of vectors by components, "
            "or give the values as a DOLFINx function"
        ) from error
    finally:
        with _lock:
            sys.setrecursionlimit(_limits.pop())

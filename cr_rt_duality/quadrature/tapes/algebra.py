"""Nodes as sums of monomials, which shows what cancels and what is a multiple of what.

Enclosures forget that two terms are the same function, so they cannot see either.
"""

from contextlib import suppress
from functools import reduce
from itertools import islice

from .operations import EPSILON, KNOWN, TRANSCENDENTAL, Copier, Node, exponent_of, without_factor
from .traversal import depth_first, memoised

# A monomial is a product of powers of nodes, its atoms.
type Monomial = tuple[tuple[int, float], ...]
type Polynomial = dict[Monomial, float]

_MOST_TERMS = 48


class _TooLong(Exception):
    pass


def _sum_to_rounding(a: float, b: float) -> float:
    return 0.0 if abs(a + b) <= 8 * EPSILON * (abs(a) + abs(b)) < float("inf") else a + b


def _times(a: Monomial, b: Monomial) -> Monomial:
    exponents = dict(a)
    for atom, exponent in b:
        exponents[atom] = exponents.get(atom, 0) + exponent
    return tuple(sorted(factor for factor in exponents.items() if factor[1]))


def _built(form: Polynomial, common: Monomial, copier: Copier, by_roots: bool) -> int | None:
    """The node of a polynomial times a monomial; None if an atom has no copy yet.

    Args:
        by_roots: Whether to write all powers of an atom with its square root, if one is.
    """
    factors = [factor for monomial in (*form, common) for factor in monomial]
    if not {atom for atom, _ in factors} <= copier.new.keys():
        return None
    rooted = {atom for atom, exponent in factors if by_roots and exponent % 1 == 0.5}

    def power(atom: int, exponent: float) -> int:
        if atom in rooted:
            return copier.power(copier.power(copier.new[atom], 0.5), 2 * exponent)
        return copier.power(copier.new[atom], exponent)

    def build(monomial: Monomial, start: int) -> int:
        return reduce(lambda a, b: copier.apply("mul", a, power(*b)), monomial, start)

    terms = (build(monomial, copier.number(factor)) for monomial, factor in form.items())
    return build(common, copier.fold("add", terms) if form else copier.number(0))


def _has_both_signs(form: Polynomial) -> bool:
    return min(form.values(), default=0) < 0 < max(form.values(), default=0)


class NormalForms:
    """Multiplies nodes out. Affine factors stay whole, since expanding them would cost digits."""

    def __init__(self, nodes: list[Node]):
        self._nodes, self._cancellations = nodes, 0
        self._sines = {node.args[0]: i for i, node in enumerate(nodes) if node.op == "sin"}

    def of(self, index: int) -> Polynomial:
        """The node as a polynomial, or as one atom if that would be long."""
        form, has_cancelled = self._multiplied_out(index)
        self._cancellations += has_cancelled
        return form

    @memoised()
    def _multiplied_out(self, index: int) -> tuple[Polynomial, bool]:
        before = self._cancellations
        with suppress(_TooLong, OverflowError):
            form = self._expand(index)
            if all(1e-290 < abs(c) < 1e290 for monomial, c in form.items() if monomial):
                return form, self._cancellations > before
        return {((index, 1),): 1.0}, False

    def difference(self, left: int, right: int) -> Polynomial:
        """left − right."""
        return self._sum(self.of(left), {m: -c for m, c in self.of(right).items()})

    def _expand(self, index: int) -> Polynomial:
        op, args, data = self._nodes[index][:3]
        exponent = exponent_of(self._nodes, self._nodes[index])
        if op == "number":
            return {(): data} if data else {}
        if op in KNOWN:
            return self.of(args[0])
        if op == "add":
            form = self._sum(*map(self.of, args))
            if len(form) > _MOST_TERMS:
                raise _TooLong
            return form
        factor, rest = without_factor(self._nodes, index)
        if rest != index:
            return {m: c * factor for m, c in self.of(rest).items()}
        if op == "mul":
            return self._product(*map(self._factor, args))
        if op == "div":
            return self._product(self._factor(args[0]), self._power(args[1], -1))
        return self._power(args[0], exponent) if exponent else {((index, 1),): 1.0}

    def _factor(self, index: int) -> Polynomial:
        form = self.of(index)
        return self._atom(index, 1) if self._nodes[index].degree <= 1 and len(form) > 1 else form

    def _atom(self, index: int, exponent: float) -> Polynomial:
        factor, rest = without_factor(self._nodes, index)
        if self._nodes[rest].op in KNOWN and exponent % 1 == 0:
            inner = self._atom(self._nodes[rest].args[0], exponent)
            return {m: c * factor**exponent for m, c in inner.items()}
        if factor == 0 or (factor < 0 and exponent % 1):
            factor, rest = 1.0, index
        return {((rest, exponent),): factor**exponent}

    def _power(self, index: int, exponent: float) -> Polynomial:
        form = self._factor(index)
        if len(form) == 1 and exponent % 1 == 0:
            ((monomial, factor),) = form.items()
            return self._reduced(tuple((a, e * exponent) for a, e in monomial), factor**exponent)
        if exponent in (2, 3, 4):
            return reduce(self._product, [form] * int(exponent))
        return self._atom(index, exponent)

    def _sum(self, a: Polynomial, b: Polynomial) -> Polynomial:
        result = dict(a)
        for monomial, factor in b.items():
            present = result.pop(monomial, 0.0)
            self._cancellations += bool(monomial) and present * factor < 0
            if value := _sum_to_rounding(present, factor):
                result[monomial] = value
        return result

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > 3 * _MOST_TERMS:
            raise _TooLong
        terms = (self._reduced(_times(m, n), c * d) for m, c in a.items() for n, d in b.items())
        return reduce(self._sum, terms, {})

    def _is_compound(self, atom: int) -> bool:
        return self._nodes[atom].degree > 1 and self.of(atom) != {((atom, 1),): 1.0}

    def _reduced(self, monomial: Monomial, factor: float) -> Polynomial:
        """A term, with (√a)² turned into a and cos² into 1 − sin²."""
        for atom, exponent in monomial:
            node = self._nodes[atom]
            if exponent >= 2 and node.op == "cos" and node.args[0] in self._sines:
                used, form = 2, {(): 1.0, ((self._sines[node.args[0]], 2.0),): -1.0}
            elif exponent in (1, 2, 3, 4) and self._is_compound(atom):
                used, form = 1, self.of(atom)
            else:
                continue
            return self._product({_times(monomial, ((atom, -used),)): factor}, form)
        return {monomial: factor}

    def multiple(self, index: int, base: Polynomial) -> tuple[float, float] | None:
        """Numbers a and b for which the node is a · base + b, if there are any."""
        form = self.of(index)
        varying = base.keys() - {()}
        if not varying or varying != form.keys() - {()}:
            return None
        slope, *others = (form[monomial] / base[monomial] for monomial in sorted(varying))
        if not all(abs(other - slope) <= 16 * EPSILON * abs(slope) for other in others):
            return None
        return slope, _sum_to_rounding(form.get((), 0.0), -slope * base.get((), 0.0))

    def roots(self, form: Polynomial) -> tuple[list[Polynomial], bool]:
        """For a power minus a number, the same for the base, with one polynomial a root.

        Returns:
            The polynomials, and whether all of them are positive where the given one is.
        """
        terms = [term for term in form.items() if term[0]]
        if len(terms) != 1 or len(terms[0][0]) != 1:
            return [], True
        ((atom, exponent),), factor = terms[0]
        threshold, sign = -form.get((), 0.0) / factor, 1 if factor > 0 else -1
        if exponent == 1 or not (exponent > 0.01 and 0 < threshold < 1e100 ** min(exponent, 1)):
            return [], True
        offset: Polynomial = {(): -sign * threshold ** (1 / exponent)}
        sides = [sign] if exponent % 2 else [-1, 1]
        found = [self._sum({m: s * c for m, c in self.of(atom).items()}, offset) for s in sides]
        return found, len(sides) == 1 or sign < 0

    def without_cancellation(self, index: int, copier: Copier) -> int | None:
        """The node built anew from the copies of its atoms; None if none of its terms cancel."""
        before, form = self._cancellations, self.of(index)
        common: Monomial = ()
        if _has_both_signs(form):
            form, common = self._over_one_denominator(form)
            if shared := set.intersection(*map(set, form)) if len(form) > 1 else None:
                form = {tuple(f for f in m if f not in shared): c for m, c in form.items()}
                common = _times(common, tuple(sorted(shared)))
                self._cancellations += 1
        if self._cancellations == before:
            return None
        # A form that is much longer than the node has lost more by expanding than it gains.
        needed = max(sum(map(len, form)) // 2 - 8, 0)
        own = islice(depth_first([index], lambda i: self._nodes[i].args), needed)
        return _built(form, common, copier, by_roots=False) if len(list(own)) == needed else None

    def as_one_fraction(self, index: int, copier: Copier) -> int | None:
        """A difference such as cos u − sin(u) / u over its denominator; None if it has none."""
        form = self.of(index)
        atoms, terms = {a for monomial in form for a, _ in monomial}, list(map(dict, form))
        if not _has_both_signs(form) or all(self._nodes[a].op not in TRANSCENDENTAL for a in atoms):
            return None
        powers = {a: [term.get(a, 0) for term in terms] for a in atoms}
        if not any(min(exponents) < min(max(exponents), 0) for exponents in powers.values()):
            return None
        common = tuple(sorted((a, min(e)) for a, e in powers.items() if min(e)))
        inverse = tuple((a, -e) for a, e in common)
        numerator = {_times(monomial, inverse): factor for monomial, factor in form.items()}
        return _built(numerator, common, copier, by_roots=True)

    def _over_one_denominator(self, form: Polynomial) -> tuple[Polynomial, Monomial]:
        least: dict[int, float] = {}
        for atom, exponent in (factor for monomial in form for factor in monomial):
            if exponent < least.get(atom, 0) and self._is_compound(atom):
                least[atom] = exponent
        before, denominator = self._cancellations, tuple(sorted(least.items()))
        try:
            numerator = self._product(form, {tuple((a, -e) for a, e in denominator): 1.0})
            if self._cancellations > before:
                return numerator, denominator
        except _TooLong:
            self._cancellations = before
        return form, ()

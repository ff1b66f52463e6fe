"""Whether conditionals make an expression jump: a search for a jump, and a proof of none."""

from mpi4py import MPI

import numpy as np

from ...mesh import lattice
from ...spaces import rule
from ...support import Expr, anywhere, total
from ..enclosures import ranges
from ..enclosures.signs import compare, difference
from ..pieces import Pieces, join
from ..tapes.operations import CONDITIONS, Copier
from ..tapes.tape import Tape
from ..tapes.translate import translate
from .extremes import Extremes, extremes_of
from .poles import with_sides
from .tolerance import Tolerance

_MOST_BRANCHES = 400


def _switches(tape: Tape) -> list[int]:
    return [i for i, node, _ in tape.steps if node.op in CONDITIONS and node.degree > 0]


def is_continuous(expression: Expr, cells: Pieces, inner: np.ndarray, tolerance: Tolerance) -> bool:
    """Whether enclosures show that the branches of all conditionals agree where they meet.

    Collective. False means that a jump was not ruled out.

    Args:
        inner: Flags (dim + 1, cells) of the facets across which it has to be continuous too.
    """
    whole = with_sides(translate(cells.grid, expression), cells, for_search=False)
    pending, agree = [(whole, cells)], True
    # A chain of conditions has two branches for each.
    for _ in range(_MOST_BRANCHES + 3 * len(_switches(whole))):
        if not pending or not agree:
            break
        tape, pieces = pending.pop()
        if not len(pieces) or not _switches(tape):
            continue
        assert tape.comparison is not None
        signs = compare(tape, pieces)
        parts = {outcome: pieces[flags] for outcome, flags in signs.possible.items()}
        crossed = pieces[signs.is_open]
        if tape.comparison.degree == 1:
            cut, level = crossed.cut(signs.level[:, signs.is_open])
            parts = dict.fromkeys(parts, pieces[:0]) | dict(signs.settled(pieces))
            for sign in (-1, 1):
                parts[sign] = join([parts[sign], cut[(sign * level).max(axis=0) > 0]])
            crossed = pieces[:0]
        if tape.tie is not None and tape.comparison.degree > 0:
            faces = _faces_in_interface(tape.comparison, join([parts[-1], parts[1]]), inner)
            agree = all(_branches_agree(tape, sites, tolerance) for sites in (crossed, faces))
        pending += [(tape.given(outcome), part) for outcome, part in parts.items() if len(part)]
    return not anywhere(cells.grid.comm, bool(pending) or not agree)


def _faces_in_interface(sides: Tape, pieces: Pieces, inner: np.ndarray) -> Pieces:
    """The faces on which two analytic functions agree, but for those on the outer rim."""
    low, high, _, _ = difference(sides, pieces, without_rim=False)
    near = ~(np.maximum(low, -high) > 1e-6 * (high - low))
    pieces, faces, points = pieces[near], [], rule(pieces.dim - 1, 3)[0]
    left, right = sides.evaluate(pieces, rule(pieces.dim, 2)[0])
    with np.errstate(invalid="ignore"):
        rounding = 1e-6 * np.abs(left - right).max(axis=0)
        for corner in range(pieces.dim + 1):
            face = pieces.with_corners(np.delete(pieces.barycentric, corner, axis=0))
            left, right = sides.evaluate(face, points)
            is_outer = ((face.barycentric == 0).all(axis=0) & ~inner[:, face.cells]).any(axis=0)
            faces.append(face[~(np.abs(left - right) > rounding).any(axis=0) & ~is_outer])
    return join(faces)


def _branches_agree(tape: Tape, sites: Pieces, tolerance: Tolerance) -> bool:
    def is_sharp(found: Extremes) -> np.ndarray:
        is_refuted = np.maximum(found.most, -found.least) > 1
        return is_refuted | (np.maximum(found.high, -found.low) <= 1)

    if not len(sites):
        return True
    steps = np.full(sites.grid.size, np.inf)
    own = sum(tolerance.on(tape.given(sign).unlimited(), sites) for sign in (-1, 1))
    np.minimum.at(steps, sites.cells, own + 1e-290)
    # The roots of an even power come in opposite order on the two sides.
    for below, above in zip(tape.on_interface(-1), tape.on_interface(1)[::-1], strict=True):
        found = extremes_of(_over(below.minus(above), steps), sites, is_sharp, True, MPI.COMM_SELF)
        if not (np.maximum(found.high, -found.low) <= 1).all():
            return False
    return True


def _over(tape: Tape, values: np.ndarray) -> Tape:
    """The outputs over one value a cell."""
    copier = Copier()
    outputs, factor = tape.copied_to(copier), copier.input("cell", 1 / values)
    return Tape(copier.nodes, [copier.apply("mul", i, factor) for i in outputs])


def find_jump(expression: Expr, pieces: Pieces, tolerance: Tolerance, on_rim: bool) -> str | None:
    """Where the expression is seen to jump inside a piece, or None. Collective.

    Args:
        on_rim: Whether a jump between the inside of a piece and its rim counts.
    """
    tape = with_sides(translate(pieces.grid, expression), pieces, for_search=True)
    comm = pieces.grid.comm
    if not (switches := _switches(tape)):
        return None
    branches, found = Tape(tape.nodes, switches), []
    ends = lattice(pieces.dim, 2 * pieces.dim)
    ends = ends[(ends == 0).any(axis=1)]
    centre = rule(pieces.dim, 1)[0]
    ends = ends if on_rim else ends + 1e-7 * (centre - ends)
    budget = 20_000 + total(comm, len(pieces))
    for _ in range(12):
        differs = (branches.evaluate(pieces, ends) != branches.evaluate(pieces, centre)).any(axis=0)
        end, piece = np.nonzero(differs)
        nodes = np.broadcast_arrays(centre, ends[end])
        segments = np.einsum("snc,cin->sin", nodes, pieces[piece].barycentric)
        found.append(_jumps_on(tape, branches, pieces[piece].with_corners(segments), tolerance))
        # An island that no segment meets shows as an open comparison.
        low, high = ranges.bounds(branches, pieces)[0]
        pieces = pieces[(low != high).any(axis=0) & ~differs.any(axis=0)]
        budget -= (cost := total(comm, len(pieces)) * 2**pieces.dim)
        if not cost or budget < 0:
            break
        pieces = pieces.halved()
    return join(found).locate()


def _jumps_on(tape: Tape, branches: Tape, segments: Pieces, tolerance: Tolerance) -> Pieces:
    """Close in on the change of branch on each segment, and give the points where values jump."""
    if not len(segments):
        return segments

    def at(what: Tape, points: np.ndarray) -> np.ndarray:
        return what.evaluate(segments.with_corners(points[None]))[:, 0]

    start, end = segments.barycentric
    home, differences = at(branches, start), []
    for _ in range(2):
        for _ in range(18):
            middle = (start + end) / 2
            left_home = (at(branches, middle) != home).any(axis=0)
            start, end = np.where(left_home, start, middle), np.where(left_home, middle, end)
        with np.errstate(invalid="ignore"):
            differences.append(np.abs(at(tape, start) - at(tape, end)).max(axis=0))
    # Across a kink or a root, the difference shrinks with the segment; across a jump it stays.
    allowed = sum(tolerance.at(tape, segments.with_corners(place[None])) for place in (start, end))
    jumps = (differences[1] > 0.5 * differences[0]) & (differences[1] > allowed)
    return segments.with_corners(end[None])[jumps]

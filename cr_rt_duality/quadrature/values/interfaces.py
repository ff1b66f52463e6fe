"""Where the conditions in an expression change inside cells. These answers bound nothing."""

import numpy as np

from ...mesh import Grid, lattice
from ...support import Expr
from ..enclosures.signs import compare, crossings
from ..pieces import Pieces, join
from ..tapes.tape import Tape
from ..tapes.translate import translate

_MOST_CUTS, _MOST_HALVINGS = 4, 2


def cut_cells(grid: Grid, expression: Expr, visibly: bool = False) -> np.ndarray:
    """Flags of the cells that an interface of the expression may cross, or visibly does."""
    flags, pending = np.zeros(grid.size, bool), [(translate(grid, expression), Pieces.of(grid))]
    while pending:
        tape, pieces = pending.pop()
        if tape.is_crowded:
            flags[pieces.cells[crossings(tape, pieces).number > 0]] = True
        elif tape.comparison is not None:
            signs = compare(tape, pieces)
            crossed = pieces[signs.is_open]
            if visibly and len(crossed):
                crossed = crossed[_is_visible(tape, crossed)]
            flags[crossed.cells] = True
            pending += [(tape.given(outcome), part) for outcome, part in signs.settled(pieces)]
    return flags


def _is_visible(tape: Tape, pieces: Pieces) -> np.ndarray:
    """Whether samples lie on both sides of the comparison."""
    assert tape.comparison is not None
    points = 0.99 * lattice(pieces.dim, 6) + 0.01 / (pieces.dim + 1)
    is_above = np.greater(*tape.comparison.evaluate(pieces, points))
    # An angle tells the half planes apart, but is smooth between them.
    angles = (tape.nodes[node.args[0]] for _, node, _ in tape.steps if node.op == "angle")
    is_angle = any(height.args == tape.comparison.outputs for height in angles)
    return is_above.any(axis=0) & ~is_above.all(axis=0) & (not is_angle)


def along_interfaces(expression: Expr, pieces: Pieces) -> Pieces:
    """The pieces, cut along planes that follow the interfaces."""
    return join([pieces[:0], *_parts(translate(pieces.grid, expression), pieces, 0, 0)])


def _parts(tape: Tape, pieces: Pieces, cuts: int, halvings: int) -> list[Pieces]:
    if tape.comparison is None or tape.is_crowded or cuts == _MOST_CUTS or not len(pieces):
        return [pieces]
    signs, parts = compare(tape, pieces), []
    for outcome, part in signs.settled(pieces):
        parts += _parts(tape.given(outcome), part, cuts, halvings)
    is_flat = signs.is_open & (10 * signs.radius < np.ptp(signs.level, axis=0))
    if halvings < _MOST_HALVINGS:
        parts += _parts(tape, pieces[signs.is_open & ~is_flat].halved(), cuts, halvings + 1)
    else:
        is_flat = signs.is_open & np.isfinite(signs.level).all(axis=0)
        parts.append(pieces[signs.is_open & ~is_flat])
    sides, level = pieces[is_flat].cut(signs.level[:, is_flat])
    is_above = level.max(axis=0) > 0
    for sign, chosen in ((-1, ~is_above), (1, is_above)):
        parts += _parts(tape.given(sign), sides[chosen], cuts + 1, halvings)
    return parts

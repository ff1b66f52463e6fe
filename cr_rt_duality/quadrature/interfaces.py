"""Where the conditions in an expression change inside cells. These answers bound nothing."""

import numpy as np

from ..mesh import Grid
from ..support import Expr
from .operations import COMPARISONS
from .pieces import Pieces, join
from .signs import compare
from .tape import Tape
from .translate import translate

_MOST_CUTS, _MOST_HALVINGS = 4, 2


def has_branches(grid: Grid, expression: Expr) -> bool:
    """Whether the form of an expression has a comparison that may go both ways within a cell."""
    steps = translate(grid, expression).steps
    return any(node.op in COMPARISONS and node.degree > 0 for _, node, _ in steps)


def cut_cells(grid: Grid, expression: Expr) -> np.ndarray:
    """Flags of the cells that an interface of the expression may cross."""
    flags, pending = np.zeros(grid.size, bool), [(translate(grid, expression), Pieces.of(grid))]
    while pending:
        tape, pieces = pending.pop()
        if tape.comparison is not None:
            signs = compare(tape, pieces)
            flags[pieces.cells[signs.is_open]] = True
            pending += [(tape.given(outcome), part) for outcome, part in signs.settled(pieces)]
    return flags


def along_interfaces(expression: Expr, pieces: Pieces) -> Pieces:
    """The pieces, cut along planes that follow the interfaces."""
    return join([pieces[:0], *_parts(translate(pieces.grid, expression), pieces, 0, 0)])


def _parts(tape: Tape, pieces: Pieces, cuts: int, halvings: int) -> list[Pieces]:
    if tape.comparison is None or cuts == _MOST_CUTS or not len(pieces):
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

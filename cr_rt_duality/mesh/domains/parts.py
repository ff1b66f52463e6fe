"""Finding the cells and facets that a name, a tag or a predicate stands for."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral

import numpy as np
import ufl

from ...support import InputError, anywhere, fail_together
from ..cell_data import UNTAGGED, CellData
from ..grid import Grid
from .domain import Domain, group_tags, list_groups
from .split import whole_facets

type Part = str | int | Callable[[np.ndarray], np.ndarray] | Sequence[Part]
_MOST_NAMED = 8


def _is_predicate(part: object) -> bool:
    return callable(part) and not isinstance(part, ufl.core.expr.Expr | ufl.Form)


def shown(part: object) -> str:
    """A part as messages give it: without addresses, so that all ranks agree."""
    if isinstance(part, set | frozenset):
        return "{" + ", ".join(sorted(map(shown, part))) + "}"
    if isinstance(part, tuple):
        return "(" + ", ".join(map(shown, part)) + ")"
    if _is_predicate(part):
        name = getattr(part, "__name__", "<lambda>")
        return "the predicate" + f" {name!r}" * (name != "<lambda>")
    return repr(part)


def _leaves(part: object) -> Iterator:
    if isinstance(part, np.ndarray):
        part = part.tolist()
    if isinstance(part, list | tuple | range | set | frozenset):
        for entry in part:
            yield from _leaves(entry)
    else:
        yield part


class Parts:
    """Resolves parts on the starting mesh. All methods are collective."""

    def __init__(self, domain: Domain, grid: Grid, cell_data: CellData):
        self._grid, self._skipped = grid, domain._skipped
        self._groups = {
            "region": (domain.regions, cell_data.cells.get("tags")),
            "boundary": (domain.boundaries, cell_data.facets.get("tags")),
        }

    def region(self, part: Part, role: str) -> np.ndarray:
        """Flags of the cells in a region."""
        flags = np.zeros(self._grid.size, bool)
        # The order of a set differs between the ranks.
        for key in sorted(_leaves(part), key=shown):
            if _is_predicate(key):
                raise InputError(
                    f"{role}: a region is a name or a tag, not a predicate; for a value that "
                    "depends on the place, use ufl.conditional"
                )
            flags |= self._tagged(key, "region", role)
        return flags

    def boundary(self, part: Part, role: str) -> np.ndarray:
        """Flags (dim + 1, cells) of the facets in a boundary part."""
        grid, flags = self._grid, np.zeros_like(self._grid.exterior)
        if isinstance(part, list | tuple):
            return np.any([flags, *(self.boundary(one, role) for one in part)], axis=0)
        entries = list(_leaves(part))
        for key in sorted((one for one in entries if not _is_predicate(one)), key=shown):
            own = self._tagged(key, "boundary", role) & grid.exterior
            if not anywhere(grid.comm, own):
                raise InputError(
                    f"{role}: {key!r} is an interface inside the domain, not a part of its boundary"
                )
            flags |= own
        if predicates := list(filter(_is_predicate, entries)):
            flags |= self._satisfying(predicates, role)
        return flags

    def describe(self, flags: np.ndarray, others: np.ndarray) -> str:
        """Words for some cells or facets, by groups that hold none of the others if possible."""
        grid, kind = self._grid, "region" if flags.ndim == 1 else "boundary"
        groups, tags = self._groups[kind]
        dense = np.full(flags.shape, UNTAGGED) if tags is None else tags
        left, taken = (
            set().union(*grid.comm.allgather(np.unique(dense[chosen]).tolist()))
            for chosen in (flags, others)
        )
        members = {key: set(group_tags(groups, key)) for key in list_groups(grid, groups, tags)}
        words = []
        for key in sorted(members, key=lambda key: (bool(members[key] & taken), len(members[key]))):
            if members[key] & left:
                words.append("the rest of " * bool(members[key] & taken) + f"the {kind} {key!r}")
                left -= members[key]
        if len(words) > _MOST_NAMED:
            words[_MOST_NAMED:] = [f"{len(words) - _MOST_NAMED} more"]
        untagged = f"{'cells' if kind == 'region' else 'facets'} that have no tag"
        return " and ".join(words + [untagged] * bool(left))

    def _tagged(self, key: object, kind: str, role: str) -> np.ndarray:
        groups, tags = self._groups[kind]
        is_key = isinstance(key, str | Integral) and not isinstance(key, bool)
        if is_key and tags is not None:
            flags = np.isin(tags, group_tags(groups, key))  # type: ignore[arg-type]
            if anywhere(self._grid.comm, flags):
                return flags
        known = ", ".join(map(repr, list_groups(self._grid, groups, tags)))
        fault, subject = f"the mesh has no {kind} {key!r}", "it"
        if is_key and (reason := self._skipped.get(key)):  # type: ignore[call-overload]
            facets, subject = ("edges", "faces")[self._grid.dim - 2], "the mesh"
            fault = (
                f"the group {key!r} was skipped when the mesh was read, as {reason}. A {kind} "
                f"consists of {'cells' if kind == 'region' else f'{facets} of cells'}"
            )
        others = f"{subject} has {known}" if known else "none is tagged"
        raise InputError(f"{role}: {fault}; {others}")

    def _satisfying(self, predicates: list[Callable], role: str) -> np.ndarray:
        """The facets where any of some predicates holds, which each rank has in its own order.

        Nothing tells which predicate of one rank is which of another. So the ranks share one facet
        for each that they have matched, and a predicate matches somewhere if it does on those.
        """
        grid = self._grid
        flags, doubtful = np.zeros((2, *grid.exterior.shape), bool)
        samples, faults = [np.empty((grid.dim, 0, 3))], []
        with fail_together(grid.comm):
            for predicate in predicates:
                try:
                    own, unsure, corners = self._matches(predicate)
                except InputError as fault:
                    faults.append(fault)
                else:
                    flags, doubtful = flags | own, doubtful | unsure
                    samples.append(corners[:, :1])
        shared = grid.comm.allgather((np.hstack(samples), list(map(str, faults))))
        if messages := [message for _, own in shared for message in own]:
            raise InputError(f"{role}: {min(messages)}") from next(iter(faults), None)
        corners = np.hstack([own for own, _ in shared])
        is_unmatched = not corners.size
        if len(predicates) > 1:
            with fail_together(grid.comm):
                answers = [_ask(one, corners.reshape(-1, 3).T) for one in predicates]
            holds = np.reshape(answers, (len(predicates), *corners.shape[:2])).all(axis=1)
            is_unmatched = anywhere(grid.comm, ~holds.any(axis=1))
        which = shown(predicates[0]) if len(predicates) == 1 else "one of the predicates"
        if is_unmatched:
            raise InputError(f"{role}: no boundary facet has all its vertices where {which} holds")
        if where := grid.locate(doubtful):
            warnings.warn(
                f"{role}: {which} holds at all vertices of the facet near {where}, but not "
                "at its midpoint. If that facet should not count, refine the mesh or use tags",
                stacklevel=2,
            )
        return flags

    def _matches(self, predicate: Callable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Local flags of the facets, flags of those whose midpoint fails, and the vertices."""
        grid = self._grid
        nodes = np.unique(grid.geometry_nodes[grid.exterior.sum(axis=0) > grid.exterior])
        holds = np.zeros(len(grid.mesh.geometry.x), bool)
        holds[nodes] = _ask(predicate, grid.mesh.geometry.x[nodes].T)
        at_vertices = holds[grid.geometry_nodes]
        flags = (at_vertices.sum(axis=0) - at_vertices == grid.dim) & grid.exterior
        flags = whole_facets(grid, flags)

        facets, cells = np.nonzero(flags)
        corners = grid.mesh.geometry.x[grid.geometry_nodes[:, cells]]
        first, *others = vertices = np.array(
            [corners[(facets + 1 + i) % len(corners), range(len(cells))] for i in range(grid.dim)]
        )
        # Formed like this, a coordinate that the vertices share stays exact.
        middles = first + sum(other - first for other in others) / grid.dim
        doubtful = flags.copy()
        doubtful[flags] = ~_ask(predicate, middles.T)
        return flags, doubtful, vertices


def _ask(predicate: Callable, points: np.ndarray) -> np.ndarray:
    count = points.shape[1]
    try:
        answer = np.asarray(predicate(points)) if count else np.zeros(0, bool)
    except Exception as error:
        raise InputError(
            f"the predicate failed on NumPy coordinates of shape (3, n): {error}"
        ) from error
    if answer.dtype != bool or answer.shape not in ((), (count,)):
        raise InputError("the predicate must return one boolean for each point")
    return np.broadcast_to(answer, count)

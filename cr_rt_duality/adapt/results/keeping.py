"""Keeping any number of results, although MPI's communicators are few.

MPICH has 2,048. A DOLFINx mesh takes five, each space one, and on several ranks each function two
more. So when they run short, the oldest results are detached: arrays take the place of all that.
"""

import gc
from contextlib import suppress
from typing import Protocol
from weakref import WeakKeyDictionary, WeakSet

from mpi4py import MPI

from dolfinx.mesh import Mesh

from ...support import CrRtError, anywhere, smallest

# Free communicators: as many as to aim at, and as one more solve may need.
_RESERVE, _FEWEST = 320, 80
# Counting them takes some milliseconds. It begins at this many results, and skips some.
_HARMLESS, _STRIDE = 16, 4
# Results older than this many others are detached, until there is room.
_AGES = (96, 64, 32, 16, 2)


class Detachable(Protocol):
    """A result."""

    def _detach(self) -> bool:
        """Let go of the mesh and of the functions; False if that has been done. Local."""


def free_communicators(most: int) -> int:
    """How many more this rank can have, up to `most`. MPI tells only by refusing one."""
    taken: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(taken) < most:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


class Registry:
    """The results of one group of ranks. These number them alike, and so agree on which to detach.

    Attributes:
        comm: The group, in a communicator that outlives any mesh.
    """

    def __init__(self, comm: MPI.Comm):
        self.comm, self._count, self._due = comm, 0, 0
        self._numbers: WeakKeyDictionary[Detachable, int] = WeakKeyDictionary()
        self._meshes: WeakSet[Mesh] = WeakSet()

    def keep(self, result: Detachable, mesh: Mesh) -> None:
        """Note a result as the newest, and make room for more. Collective."""
        self._count += 1
        self._numbers[result] = self._count
        self._meshes.add(mesh)
        held = max(len(self._numbers), len(self._meshes))
        if self._count < self._due or not anywhere(self.comm, held > _HARMLESS):
            return
        room = self._make_room()
        self._due = self._count + (_STRIDE if room == _RESERVE else 1)
        if room < _FEWEST:
            raise CrRtError(
                "MPI is running out of communicators, which every DOLFINx mesh and function holds "
                "on to. Release the meshes, domains and functions that you keep, such as a list "
                "of result.u; keep the results themselves, or arrays, instead"
            )

    def _make_room(self) -> float:
        room = self._room()
        for age in _AGES:
            if room < _RESERVE:
                detached = [
                    result._detach() for own in {self, _ALONE} for result in own._older(age)
                ]
                room = self._room() if anywhere(self.comm, detached) else room
        if room < _FEWEST:
            gc.collect()
            room = self._room()
        return room

    def _room(self) -> float:
        return smallest(self.comm, free_communicators(_RESERVE))

    def _older(self, age: int) -> list[Detachable]:
        return [result for result, number in self._numbers.items() if number <= self._count - age]


_ALONE = Registry(MPI.COMM_SELF)
_REGISTRIES = [_ALONE]


def registry_of(comm: MPI.Comm) -> Registry:
    """The one for these ranks. Collective."""
    for registry in _REGISTRIES:
        if comm.Compare(registry.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return registry
    _REGISTRIES.append(Registry(comm.Dup()))
    return _REGISTRIES[-1]

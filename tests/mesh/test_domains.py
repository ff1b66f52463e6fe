"""The built-in domains on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import WORLD

from cr_rt_duality import domains
from cr_rt_duality.mesh import Grid
from cr_rt_duality.support import on_first_rank, on_root, total


def cells_of(grid):
    """The corners of all cells, each in its own order."""
    corners = np.concatenate(grid.comm.allgather(grid.map.corners), axis=-1)
    return {tuple(np.round(cell, 12).ravel()) for cell in corners.T}


@pytest.mark.parametrize(
    ("make", "dim", "share", "surface"),
    [(domains.lshape, 2, 3 / 4, 8), (domains.slit, 2, 1, 10), (domains.fichera, 3, 7 / 8, 24)],
)
def test_they_are_parts_of_a_box_that_no_rank_holds(monkeypatch, make, dim, share, surface):
    box = cells_of(Grid(domains.box([-1] * dim, [1] * dim, 6.0, MPI.COMM_SELF).mesh))
    distribute, held = domains.distribute, []

    def watch(comm, shard, **options):
        held.append(len(shard.cells))
        return distribute(comm, shard, **options)

    monkeypatch.setattr(domains, "distribute", watch)
    grid = Grid(make(3).mesh)
    assert cells_of(grid) <= box
    assert len(cells_of(grid)) == grid.global_size == share * len(box)
    assert total(WORLD, grid.map.facet_measures[grid.exterior]) == pytest.approx(surface)
    assert max(held) <= 1.2 * len(box) / WORLD.size


def test_arrays_to_and_from_the_first_rank():
    parts = [np.arange(6.0 * rank).reshape(3, 2, rank) for rank in range(WORLD.size)]
    joined = np.concatenate(parts, axis=-1)
    expected = joined[..., :0] if WORLD.rank else joined
    np.testing.assert_array_equal(on_first_rank(WORLD, parts[WORLD.rank]), expected, strict=True)
    name, image = on_root(WORLD, lambda: ("image", np.eye(300, 400)[::-1].T))
    assert name == "image"
    np.testing.assert_array_equal(image, np.eye(300, 400)[::-1].T)

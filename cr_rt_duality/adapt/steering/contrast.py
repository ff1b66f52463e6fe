"""What a run that falls short says about the contrast of its coefficients."""

from ...data import LevelData
from ...support import largest, smallest

_WORTH_NAMING = 1e9


def note_on_contrast(data: LevelData) -> str:
    """An addition to a reason; empty if no coefficient has an extreme contrast. Collective."""
    comm = data.grid.comm
    for name in (name for name, datum in data.given.items() if datum.slot.above == 0):
        sizes = data.infimum(name)
        if (ratio := largest(comm, sizes) / smallest(comm, sizes)) > _WORTH_NAMING:
            return (
                f"; {name} has a contrast of {ratio:.0e}, which magnifies rounding and can keep "
                "bounds wide: try one of 1e6, or leave the softest part out of the mesh"
            )
    return ""

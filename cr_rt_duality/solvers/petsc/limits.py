"""The most unknowns that a system may have to be factorised: in 2D, and in 3D."""

LIMITS: dict[str, tuple[int, int]] = {
    # Up to these, Cholesky was measured to be faster than multigrid.
    "lowest order": (100_000, 12_000),
    "higher order": (40_000, 3_000),
    "coarsest level": (400_000, 6_000),
    "load potential": (2_000_000, 40_000),
    # If the values change and the pattern stays, its analysis is paid only once.
    "lowest order, repeated": (10_000_000, 60_000),
    "higher order, repeated": (1_000_000, 12_000),
    # These systems slow the iterations down, and on stretched cells the smoother is of little use.
    "lowest-order Stokes": (3_000_000, 30_000),
    "barrier or penalty": (4_000_000, 60_000),
    "solid": (4_000_000, 30_000),
    "stretched": (4_000_000, 400_000),
    # Beyond this, the node average has to do.
    "corrected velocity": (1_000_000, 120_000),
    # After an iteration has failed; above the second, that takes gigabytes.
    "fall back": (10_000_000, 500_000),
    "fall back silently": (2_000_000, 150_000),
    # Without a parallel package, every rank factorises a copy.
    "on every rank": (50_000, 6_000),
}


def is_within(limit: str, dim: int, size: int) -> bool:
    """Whether a system is no larger than one of them."""
    return size <= LIMITS[limit][dim - 2]

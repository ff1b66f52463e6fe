"""Meshes: geometry, tags, marking, refinement and rebalancing."""

from ..support import backend  # noqa: F401

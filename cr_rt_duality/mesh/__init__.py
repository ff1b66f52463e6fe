"""Meshes: geometry, tags, reading, marking, refinement and transfer."""

from ..support import backend  # noqa: F401

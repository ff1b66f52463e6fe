"""Meshes: geometry, tags, reading, marking, refinement and transfer."""

from .. import backend  # noqa: F401

"""Marking, conforming refinement, and several passes of it on one solve."""

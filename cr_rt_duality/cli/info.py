"""`cr-rt info`."""

import argparse
import json
import warnings

import numpy as np

from ..errors import format_point
from ..mesh import UNTAGGED, Domain, Grid, Groups, group_tags, list_groups, unpack
from ..meshfiles.read import read_mesh
from ..support import largest, smallest, total


def run(arguments: argparse.Namespace) -> int:
    """Describe the mesh."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        domain = read_mesh(arguments.mesh, facets=arguments.facets)
    remarks = [str(one.message) for one in caught if one.category is UserWarning]
    for remark in remarks:
        warnings.warn(remark, stacklevel=1)
    facts = _facts(domain) | {"warnings": remarks}
    print(json.dumps(facts, indent=1) if arguments.json else _as_text(facts))
    return 0


def _groups(grid: Grid, groups: Groups, tags: np.ndarray | None) -> list[tuple[dict, np.ndarray]]:
    """Each group once, with both its name and its number if it has them, and its flags."""
    found: dict[tuple, dict] = {}
    for key in list_groups(grid, groups, tags):
        members, kind = tuple(group_tags(groups, key)), "name" if isinstance(key, str) else "tag"
        free = (k for k, entry in found.items() if k[0] == members and entry[kind] is None)
        found.setdefault(next(free, (members, key)), {"name": None, "tag": None})[kind] = key
    return [
        (entry, np.isin(tags, members)) for (members, _), entry in found.items() if tags is not None
    ]


def _facts(domain: Domain) -> dict:
    _, grid, cell_data = unpack(domain)
    comm, dim, areas = grid.comm, grid.dim, grid.map.facet_measures
    inradii = dim * grid.map.volumes / areas.sum(axis=0)
    quality = np.sqrt(2 * dim * (dim + 1)) * inradii / grid.map.diameters
    facet_tags = cell_data.facets.get("tags")
    untagged = grid.exterior if facet_tags is None else grid.exterior & (facet_tags == UNTAGGED)

    def size(shares: np.ndarray, measures: np.ndarray) -> dict:
        return {"count": round(total(comm, shares)), "measure": total(comm, shares * measures)}

    return {
        "dimension": dim,
        "cells": grid.global_size,
        "vertices": grid.p1.index_map.size_global,
        "facets": grid.cr.index_map.size_global,
        "measure": grid.measure,
        "box": grid.box.tolist(),
        "diameters": [smallest(comm, grid.map.diameters), largest(comm, grid.map.diameters)],
        "quality": {
            "worst": smallest(comm, quality),
            "mean": total(comm, quality) / grid.global_size,
        },
        "regions": [
            entry | size(flags, grid.map.volumes)
            for entry, flags in _groups(grid, domain.regions, cell_data.cells.get("tags"))
        ],
        "boundaries": [
            entry
            | size(flags / (2 - grid.exterior), areas)
            | {"interior": not total(comm, flags & grid.exterior)}
            for entry, flags in _groups(grid, domain.boundaries, facet_tags)
        ],
        "untagged_boundary": size(untagged, areas),
    }


def _as_text(facts: dict) -> str:
    words = ("triangles", "area", "length"), ("tetrahedra", "volume", "area")
    cells, measure, facet_measure = words[facts["dimension"] - 2]

    def line(entry: dict, things: str, size: str) -> str:
        # repr keeps control characters in a name from reaching the terminal.
        forms = {"name": "{!r}", "tag": "tag {}"}
        labels = [form.format(entry[k]) for k, form in forms.items() if entry.get(k) is not None]
        inside = " (an interface inside the domain)" if entry.get("interior") else ""
        return (
            f"  {', '.join(labels) or 'untagged'}: {entry['count']:,} {things}, {size} "
            f"{entry['measure']:.9g}{inside}"
        )

    untagged = [facts["untagged_boundary"]] * (facts["untagged_boundary"]["count"] > 0)
    return "\n".join(
        [
            f"size: {facts['cells']:,} {cells}, {facts['vertices']:,} vertices, "
            f"{facts['facets']:,} facets",
            f"{measure}: {facts['measure']:.12g}, from "
            f"{' to '.join(map(format_point, facts['box']))}",
            "cell diameters: {:.4g} to {:.4g}".format(*facts["diameters"]),
            "quality (1 if regular): worst {worst:.3g}, mean {mean:.3g}".format(**facts["quality"]),
            "regions:" + ("" if facts["regions"] else " none"),
            *(line(entry, "cells", measure) for entry in facts["regions"]),
            "boundaries:",
            *(line(entry, "facets", facet_measure) for entry in facts["boundaries"] + untagged),
        ]
    )

"""Abaqus files, with their sets."""

import re
from pathlib import Path

import meshio
import numpy as np

from ..support import InputError
from .raw import RawMesh
from .text import decode, scratch_file

_ABAQUS_TYPES = {
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)3[A-Z]*": "CPS3",
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)6[A-Z]*": "CPE6",
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)4[A-Z]*": "CPS4",
    r"[DA]?C3D4[A-Z]*": "C3D4",
    r"[DA]?C3D10[A-Z]*": "C3D10",
}


def read_abaqus(path: Path) -> RawMesh:
    """An Abaqus input file with one flat part."""
    text = re.sub(r"(?m)^\*\*.*\n", "", decode(path.read_bytes()))
    # meshio confuses sets that share a name or follow an unnamed block, so each gets a number.
    kept, names, unions, seen = [], list[str](), [], []
    for head, body in re.findall(r"(?m)^\*(.*)\n((?:[^*].*\n)*)", text):
        keyword, *pairs = (word.strip() for word in head.split(","))
        keyword = keyword.upper()
        options = {
            k.strip().upper(): v.strip(' "') for k, _, v in (p.partition("=") for p in pairs)
        }
        seen.append(keyword)
        if keyword == "NODE":
            kept.append(f"*NODE\n{body}")
        elif keyword in ("ELSET", "NSET") and body and not body[0].isdigit():
            unions.append((options[keyword], [w.strip(' "') for w in re.split("[,\n]", body)]))
        elif keyword in ("ELEMENT", "ELSET", "NSET"):
            kind = "ELSET" if keyword == "ELEMENT" else keyword
            extra = ", GENERATE" if "GENERATE" in options else ""
            if keyword == "ELEMENT":
                given = options["TYPE"].upper()
                known = (new for old, new in _ABAQUS_TYPES.items() if re.fullmatch(old, given))
                extra = f", TYPE={next(known, given)}"
            kept.append(f"*{keyword}, {kind}={len(names)}{extra}\n{body}")
            names.append(options.get(kind, ""))
    if "INCLUDE" in seen or max(seen.count("NODE"), seen.count("INSTANCE")) > 1:
        raise InputError("Abaqus includes and assemblies are not read; export one flat part")
    with scratch_file("".join(kept), ".inp") as copy:
        mesh = meshio.abaqus.read(copy)

    raw = RawMesh(mesh.points, mesh.cells)
    for number, rows in mesh.cell_sets.items():
        if name := names[int(number)]:
            raw.members[name] += enumerate(rows)
    for number, nodes in mesh.point_sets.items():
        raw.node_sets[names[int(number)]] = np.union1d(
            raw.node_sets.get(names[int(number)], nodes), nodes
        )
    for name, parts in unions:
        raw.members[name] += [rows for part in parts for rows in raw.members.get(part, [])]
        if sets := [raw.node_sets[part] for part in parts if part in raw.node_sets]:
            raw.node_sets[name] = np.concatenate(sets)
    return raw

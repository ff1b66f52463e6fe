"""Mesh files as meshio reads them, with what it drops or trips over made good."""

import codecs
import contextlib
import io
import re
import struct
import tempfile
import warnings
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import meshio
import numpy as np

from ..support.errors import InputError

MOST_BYTES = 2**31
_TAG_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "MaterialIDs",
    "CellEntityIds",
    "name_to_read",
    "region",
)


@dataclass
class RawMesh:
    """The contents of a file.

    Attributes:
        members: For each group's number or name, its elements as pairs of block and rows.
        names: The names of the numbered groups, by dimension and number.
        node_sets: Named sets of points.
    """

    points: np.ndarray
    blocks: list[meshio.CellBlock]
    members: dict[str | int, list[tuple[int, np.ndarray]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)

    def add_tags(self, block: int, tags: np.ndarray, none: int | None = None) -> None:
        """Put the elements of a block into the groups with their numbers."""
        for tag in np.unique(tags):
            if tag != none:
                self.members[int(tag)].append((block, np.flatnonzero(tags == tag)))


def read_raw(path: Path) -> RawMesh:
    """Read a file in the format that its extension names."""
    if not path.is_file():
        raise InputError("is a folder, not a file" if path.is_dir() else "there is no such file")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"the extension must be one of {', '.join(_READERS)}")
    if not 0 < path.stat().st_size <= MOST_BYTES:
        raise InputError("the file is " + ("larger than 2 GiB" if path.stat().st_size else "empty"))
    kind, reader = _READERS[path.suffix.lower()]
    try:
        # meshio prints its remarks, which would end up in the middle of a program's output.
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            return reader(path)
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(
            f"the file is truncated, damaged or not in {kind} format ({detail})"
        ) from error


def _decode(data: bytes) -> str:
    """Text with Unix line ends, whichever editor saved it."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            warnings.warn(
                "the mesh file is not UTF-8; names are read as Windows-1252", stacklevel=1
            )
            text = data.decode("cp1252", errors="replace")
    lines = (line.strip() for line in re.split(r"\r\n?|\n", text.replace("\t", " ")))
    return "".join(f"{line}\n" for line in lines if line.strip("\x1a"))


@contextlib.contextmanager
def _scratch(data: bytes | str, suffix: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + suffix)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        yield str(path)


def _take_section(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """A Gmsh file without a section, and that section's body."""
    found = re.search(rb"\$%s\r?\n(.*?)\$End%s\r?\n" % (name, name), data, re.DOTALL)
    return (data[: found.start()] + data[found.end() :], found[1]) if found else (data, b"")


def _entity_groups(
    body: bytes, binary: bool, size: str, old: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity; meshio keeps only the first, and fails on none."""
    stream, words = io.BytesIO(body), iter([] if binary else body.split())

    def take(code: str, count: int = 1) -> list:
        if binary:
            layout = struct.Struct(f"={count}{code}")
            return list(layout.unpack(stream.read(layout.size)))
        return [(float if code == "d" else int)(next(words)) for _ in range(count)]

    groups = {}
    for dim, count in enumerate(take(size, 4) if body else ()):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dim or old else 3)
            groups[dim, tag] = [abs(number) for number in take("i", *take(size))]
            if dim:
                take("i", *take(size))
    return groups


def _read_gmsh(path: Path) -> RawMesh:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:10_000]) is not None
    data = data if binary else _decode(data).encode()
    if not (header := re.search(rb"\$MeshFormat\s+(\S+)\s+\d\s+(\d)", data)):
        raise InputError("the file has no $MeshFormat section, so it is not a Gmsh mesh")
    if b"$EndElements" not in data or b"$EndNodes" not in data:
        raise InputError("the file is truncated: $EndNodes or $EndElements is missing")
    if re.search(rb"\$Nodes[\s0]*\$EndNodes", data):
        raise InputError("the $Nodes section is empty")
    data, names = _take_section(data[header.start() :], b"PhysicalNames")
    data, entities = _take_section(data, b"Entities")
    with _scratch(data, ".msh") as copy:
        mesh = meshio.gmsh.read(copy)

    raw = RawMesh(mesh.points, mesh.cells)
    for dim, tag, name in re.findall(r'^(\d) +(\d+) +"(.*)"$', _decode(names), re.MULTILINE):
        raw.names[int(dim), int(tag)] = name
    groups = _entity_groups(
        entities, binary, "Q" if header[2] == b"8" else "I", header[1] == b"4.0"
    )
    for index, block in enumerate(mesh.cells):
        if groups:
            for tag in groups.get((block.dim, mesh.cell_data["gmsh:geometrical"][index][0]), ()):
                raw.members[tag].append((index, np.arange(len(block))))
        elif "gmsh:physical" in mesh.cell_data:
            raw.add_tags(index, mesh.cell_data["gmsh:physical"][index], none=0)
    return raw


def _with_tag_array(mesh: meshio.Mesh) -> RawMesh:
    """The mesh with groups from a well-known integer cell array, or else from the first."""
    raw = RawMesh(mesh.points, mesh.cells)
    arrays = {
        name: blocks
        for name, blocks in mesh.cell_data.items()
        if (name in _TAG_ARRAYS or blocks[0].dtype.kind in "iu")
        and blocks[0].size == len(blocks[0])
        and not name.startswith(("vtk", "gmsh:geometrical"))
    }
    if arrays:
        name = next(name for name in (*_TAG_ARRAYS, *arrays) if name in arrays)
        for index, tags in enumerate(arrays[name]):
            raw.add_tags(index, tags.ravel(), none=0 if name == "gmsh:physical" else None)
    for name, entry in mesh.field_data.items():
        if np.size(entry) == 2:
            number, dim = np.ravel(entry)
            raw.names[int(dim), int(number)] = name
    return raw


def _read_medit(path: Path) -> RawMesh:
    text = re.sub(r"(?m)^#.*\n", "", _decode(path.read_bytes()))
    # Version 1 would be read in single precision, and counts are expected on a line of their own.
    text = re.sub(r"(?m)^([A-Za-z]+) +(\d+)$", r"\1\n\2", text)
    text = re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)
    with _scratch(text, ".mesh") as copy:
        return _with_tag_array(meshio.medit.read(copy))


def _read_vtk(path: Path) -> RawMesh:
    data = path.read_bytes()
    if b"\nBINARY" not in data[:1000]:
        # The title may be an empty line, which decoding drops.
        data = re.sub(r"\A(.*\n)(?:.*\n)??(?=ASCII\n)", r"\1title\n", _decode(data)).encode()
    with _scratch(data, ".vtk") as copy:
        return _with_tag_array(meshio.vtk.read(copy))


_ABAQUS_TYPES = {
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)3[A-Z]*": "CPS3",
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)6[A-Z]*": "CPE6",
    r"(CP[ES]|CAX|DC2D|DCAX|AC2D|M3D)4[A-Z]*": "CPS4",
    r"[DA]?C3D4[A-Z]*": "C3D4",
    r"[DA]?C3D10[A-Z]*": "C3D10",
}


def _read_abaqus(path: Path) -> RawMesh:
    text = re.sub(r"(?m)^\*\*.*\n", "", _decode(path.read_bytes()))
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
    with _scratch("".join(kept), ".inp") as copy:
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


def _parse_xml(path: Path) -> ET.Element:
    data = path.read_bytes()
    return ET.fromstring(re.sub(r"^<\?xml.*?\?>\s*|<!DOCTYPE.*?>", "", _decode(data)))


def _read_xdmf(path: Path) -> RawMesh:
    """DOLFINx stores a mesh and its tags as several grids; meshio takes them one at a time."""
    root = _parse_xml(path)
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF":
            file, _, dataset = (item.text or "").strip().rpartition(":")
            if not (path.parent / file).is_file():
                raise InputError(f"its data file {file} is missing")
            item.text = f"{(path.parent / file).resolve()}:{dataset}"
    for topology in root.iter("Topology"):
        # XDMF ignores the case of a type, and meshio does not.
        for label in topology.attrib.keys() & {"Type", "TopologyType"}:
            topology.set(label, topology.attrib[label].capitalize())
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
    if len(geometries) != 1:
        raise InputError(f"the file holds {len(geometries)} meshes instead of one")
    meshes = []
    for grid in grids:
        document = ET.Element("Xdmf", Version=root.get("Version", "3.0"))
        single = ET.SubElement(ET.SubElement(document, "Domain"), "Grid", Name="Grid")
        single.extend(
            [*geometries, *(e for e in grid if e.tag in ("Topology", "Attribute", "Information"))]
        )
        with _scratch(ET.tostring(document), ".xdmf") as copy:
            meshes.append(_with_tag_array(meshio.xdmf.read(copy)))
    raw = meshes[0]
    for other in meshes[1:]:
        for key, members in other.members.items():
            raw.members[key] += [(len(raw.blocks) + block, rows) for block, rows in members]
        raw.blocks += other.blocks
    return raw


_READERS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    ".msh": ("Gmsh", _read_gmsh),
    ".xdmf": ("XDMF", _read_xdmf),
    ".xmf": ("XDMF", _read_xdmf),
    ".vtu": ("VTU", lambda path: _with_tag_array(meshio.vtu.read(str(path)))),
    ".vtk": ("VTK", _read_vtk),
    ".mesh": ("Medit", _read_medit),
    ".meshb": ("Medit", lambda path: _with_tag_array(meshio.medit.read(str(path)))),
    ".inp": ("Abaqus", _read_abaqus),
}

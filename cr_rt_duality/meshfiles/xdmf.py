"""XDMF files."""

import re
import xml.etree.ElementTree as ET
from pathlib import Path

import meshio

from ..support import InputError
from .raw import RawMesh, with_tag_array
from .text import decode, scratch_file


def _parse_xml(path: Path) -> ET.Element:
    data = path.read_bytes()
    return ET.fromstring(re.sub(r"^<\?xml.*?\?>\s*|<!DOCTYPE.*?>", "", decode(data)))


def read_xdmf(path: Path) -> RawMesh:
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
        with scratch_file(ET.tostring(document), ".xdmf") as copy:
            meshes.append(with_tag_array(meshio.xdmf.read(copy)))
    raw = meshes[0]
    for other in meshes[1:]:
        for key, members in other.members.items():
            raw.members[key] += [(len(raw.blocks) + block, rows) for block, rows in members]
        raw.blocks += other.blocks
    return raw

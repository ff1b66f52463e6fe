"""Abaqus input files: parts, their instances and the assembly. meshio reads only flat ones."""

import re
from pathlib import Path

import numpy as np

from ..support import InputError
from .abaqus_cards import Card, read_cards
from .abaqus_geometry import Frame, elements_of, nodes_of, placement_of, system_of
from .abaqus_sets import Scope, by_block
from .raw import Labels, RawMesh, listing, remark
from .shapes import FACES_BY_CORNERS

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_GENERATORS |= {"SYMMETRICMODELGENERATION"}
# They join, move or remove what the mesh has. Materials, loads and steps are no part of a mesh.
_CONSTRAINTS = {"TIE", "EQUATION", "MPC", "COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING"}
_CONSTRAINTS |= {"CONTACT", "CONTACTPAIR", "EMBEDDEDELEMENT", "RIGIDBODY", "SHELLTOSOLIDCOUPLING"}
_CONSTRAINTS |= {"IMPERFECTION", "MODELCHANGE", "ADJUST", "CYCLICSYMMETRYMODEL"}


def read_abaqus(path: Path) -> RawMesh:
    """All instances in their places, or the flat model of a file without any."""
    cards = read_cards(path)
    keywords = [card.keyword for card in cards]
    if generators := sorted(_GENERATORS.intersection(keywords)):
        raise InputError(f"*{generators[0]} is not read; export the nodes and elements themselves")
    if "NODE" not in keywords:
        raise InputError("the file has no *NODE, so it is not an Abaqus mesh")
    if skipped := [f"*{keyword}" for keyword in keywords if keyword in _CONSTRAINTS]:
        remark(f"{listing(skipped)} skipped: only shared nodes join cells")
    raw, (instances, outside) = RawMesh(np.empty((0, 3))), _instances(cards)
    assembly = Scope("", "")
    for head, own in instances:
        scope = Scope(head.option("NAME"), head.option("PART").upper())
        assembly.inner[scope.name.upper()] = scope
        _read(raw, scope, own, placement_of(head))
    _read(raw, assembly, outside, Frame())
    for scope in [*assembly.inner.values(), assembly]:
        for (kind, key), pieces in scope.sets.items():
            for name in _names(assembly, scope, kind, key):
                _add_group(raw, name, kind, np.unique(np.concatenate(pieces)))
    return raw


def _instances(cards: list[Card]) -> tuple[list[tuple[Card, list[Card]]], list[Card]]:
    """Each *INSTANCE with the cards of its part and its own, and the cards outside both."""
    parts, instances, outside = dict[str, tuple[str, list[Card]]](), [], list[Card]()
    current = outside
    for card in cards:
        if card.keyword == "PART":
            parts[card.option("NAME").upper()] = card.option("NAME"), (current := [])
        elif card.keyword == "INSTANCE":
            if card.options.get("PART", "").upper() not in parts:
                raise InputError(f"the part of the instance {card.option('NAME')!r} is not defined")
            instances.append((card, current := list(parts[card.option("PART").upper()][1])))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
    if len({head.option("NAME").upper() for head, _ in instances}) < len(instances):
        raise InputError("two instances have the same name")
    if not instances:
        return [(Card("", {"NAME": n, "PART": n}, ""), own) for n, own in parts.values()], outside
    placed = {head.option("PART").upper() for head, _ in instances}
    if unused := [name for key, (name, own) in parts.items() if key not in placed and own]:
        remark(f"the parts {listing(unused)} are skipped, as the assembly has no instance of them")
    return instances, outside


def _read(raw: RawMesh, scope: Scope, cards: list[Card], placement: Frame) -> None:
    """Nodes come first, then elements, then sets, since each may be used before it is listed."""
    first = {"NSET": len(raw.points), "ELSET": sum(len(b.nodes) for b in raw.blocks)}
    labels: dict[str, list[np.ndarray]] = {kind: [np.empty(0, np.int64)] for kind in first}
    points, system = [raw.points], Frame()

    def note(card: Card, kind: str, new: np.ndarray) -> None:
        if name := card.options.get(kind):
            start = first[kind] + sum(map(len, labels[kind]))
            scope.extend(kind, name, start + np.arange(len(new)))
        labels[kind].append(new)

    for card in cards:
        if card.keyword == "SYSTEM":
            system = system_of(card)
        elif card.keyword == "NODE":
            new, local = nodes_of(card)
            points.append(placement.place(system.place(local)))
            raw.placed.append((local, system.axes @ placement.axes))
            note(card, "NSET", new)
    raw.points = np.concatenate(points)
    scope.labels["NSET"] = Labels(np.concatenate(labels["NSET"]), first["NSET"])
    for card in cards:
        if card.keyword == "ELEMENT":
            new, shape, nodes = elements_of(card)
            rows = scope.owner("NSET").labels["NSET"].of_nodes(nodes)
            raw.add(shape, rows if shape.dim else np.zeros((len(new), 1)))
            note(card, "ELSET", new)
    scope.labels["ELSET"] = Labels(np.concatenate(labels["ELSET"]), first["ELSET"])
    for card in cards:
        if card.keyword in ("NSET", "ELSET"):
            scope.read_set(card, raw)
    for card in cards:
        if card.keyword == "SURFACE":
            scope.read_surface(card, raw)


def _names(assembly: Scope, scope: Scope, kind: str, key: str) -> list[str]:
    """A part's set goes by its name where that is clear, and otherwise by "instance.name"."""
    holders = [
        other
        for other in (assembly, *assembly.inner.values())
        if any(k == key and (its == "ELSET") == (kind == "ELSET") for its, k in other.sets)
    ]
    name = scope.spellings[key]
    if scope is assembly or len(assembly.inner) == len(holders) == 1:
        return [name]
    return [name] * (len({other.part for other in holders}) == 1) + [f"{scope.name}.{name}"]


def _add_group(raw: RawMesh, name: str, kind: str, members: np.ndarray) -> None:
    if kind in ("NSET", "NODES"):
        raw.node_sets[name] = np.union1d(raw.node_sets.get(name, members), members)
        return
    for block, rows in by_block(raw, members):
        shape, nodes = raw.blocks[block]
        face = re.fullmatch(r"[SE]([1-6])", kind)
        if face and int(face[1]) <= len(shape.faces):
            corners = nodes[rows][:, shape.faces[int(face[1]) - 1]]
            added = raw.add(FACES_BY_CORNERS[corners.shape[1]], corners)
            raw.members[name].append((added, np.arange(len(rows))))
        elif kind in ("FREE", "EDGE") and shape.dim == raw.dim:
            raw.skins[name].append((block, rows))
        elif kind in ("ELSET", "FREE", "SPOS", "SNEG"):
            raw.members[name].append((block, rows))
        else:
            remark(f"the faces {kind!r} of the surface {name!r} are skipped")
            raw.skipped[name] = f"its faces {kind!r} are not read"

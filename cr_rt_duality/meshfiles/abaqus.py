"""Abaqus input files: parts, instances and their sets. meshio reads only flat ones."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..support import InputError
from .abaqus_cards import Card, data_of, fields, read_cards, table
from .abaqus_geometry import Frame, elements_of, nodes_of, placement_of, system_of
from .parsing import whole
from .raw import Labels, RawMesh, Shape, grouped, listing, remark

_NOTHING = np.empty(0, np.int64)
_FACES_BY_CORNERS = {2: Shape.interval, 3: Shape.triangle, 4: Shape.quadrilateral}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_GENERATORS |= {"SYMMETRICMODELGENERATION"}
# They join, move or remove what the mesh has. Materials, loads and steps are no part of a mesh.
_CONSTRAINTS = {"TIE", "EQUATION", "MPC", "COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING"}
_CONSTRAINTS |= {"CONTACT", "CONTACTPAIR", "EMBEDDEDELEMENT", "RIGIDBODY", "SHELLTOSOLIDCOUPLING"}
_CONSTRAINTS |= {"IMPERFECTION", "MODELCHANGE", "ADJUST", "CYCLICSYMMETRYMODEL"}


@dataclass
class _Scope:
    """Where labels and names hold. Sets hold numbers among all nodes or elements of the file.

    Attributes:
        labels: Those of its nodes under "NSET", and of its elements under "ELSET".
        sets: By kind and name in capitals, the pieces of each. A kind such as "S2" is the
            elements that give this face to a surface; "NODES" and "FREE" are its other parts.
        spellings: How each name was first written.
        inner: The instances that the assembly can refer to, by name in capitals.
    """

    name: str
    part: str
    labels: dict[str, Labels] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    spellings: dict[str, str] = field(default_factory=dict)
    inner: dict[str, _Scope] = field(default_factory=dict)

    def extend(self, kind: str, name: str, members: np.ndarray) -> None:
        """Add to a set, which may be new."""
        self.spellings.setdefault(name.upper(), name)
        self.sets[kind, name.upper()].append(members)

    def read_set(self, card: Card, raw: RawMesh) -> None:
        """Take a *NSET or an *ELSET."""
        kind, scope = card.keyword, self
        if instance := card.options.get("INSTANCE"):
            if instance.upper() not in self.inner:
                raise InputError(f"a set refers to the instance {instance!r}, which is not defined")
            scope = self.inner[instance.upper()]
        if kind == "NSET" and "ELSET" in card.options:
            chosen = _by_block(raw, scope.members("ELSET", card.options["ELSET"]))
            found = [raw.blocks[b].nodes[r].ravel() for b, r in chosen if raw.blocks[b].shape.dim]
        elif "GENERATE" in card.options:
            labels, ranges = scope.owner(kind).labels[kind], whole(table(card.body, 3)).tolist()
            found = [labels.in_range(low, max(low, high), step or 1) for low, high, step in ranges]
        else:
            found = [scope.members(kind, card.body)]
        self.extend(kind, card.option(kind), np.concatenate([_NOTHING, *found]))

    def read_surface(self, card: Card, raw: RawMesh) -> None:
        """Take a *SURFACE, each of whose lines is an element or a set, and a face."""
        name, kind = card.option("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or card.options.keys() & {"COMBINE", "CROP"}:
            remark(f"the surface {name!r} is skipped: only those of elements or nodes are read")
            raw.skipped[name] = "only surfaces that list elements or nodes are read"
            return
        by_face = defaultdict(list)
        for entry, face in re.findall(r'(?m)^ *((?:"[^"]*"|[^,"\n])+),? *(\w*)', card.body):
            by_face["NODES" if kind == "NODE" else face.upper() or "FREE"].append(entry)
        for face, entries in by_face.items():
            members = self.members("NSET" if kind == "NODE" else "ELSET", "\n".join(entries))
            if len(members):
                self.extend(face, name, members)

    def owner(self, kind: str) -> _Scope:
        """Whose labels are meant: an assembly with none of its own means its only instance's."""
        is_empty = not len(self.labels[kind]) and len(self.inner) == 1
        return next(iter(self.inner.values())) if is_empty else self

    def members(self, kind: str, text: str) -> np.ndarray:
        """What a list of labels and names stands for. Both may follow an instance and a dot."""
        if not re.search(r"[^\d\s,]", text):
            return self.owner(kind)._labelled(kind, data_of(text, np.int64)[0])
        found, labels = [_NOTHING], defaultdict(list)
        for word in fields(text):
            key = word.upper()
            prefix, _, rest = key.partition(".")
            scope = self.inner.get(prefix, self) if rest else self
            key = key if scope is self else rest
            if key.isdigit():
                labels[prefix if scope is not self else None].append(int(key))
                continue
            holder = scope if (kind, key) in scope.sets else next(iter(scope.inner.values()), scope)
            if (kind, key) not in holder.sets or (holder is not scope and len(scope.inner) > 1):
                remark(f"the set {word!r} is used before it is defined, and counts as empty")
            else:
                found += holder.sets[kind, key]
        for instance, numbers in labels.items():
            scope = self.owner(kind) if instance is None else self.inner[instance]
            found.append(scope._labelled(kind, np.array(numbers)))
        return np.unique(np.concatenate(found))

    def _labelled(self, kind: str, labels: np.ndarray) -> np.ndarray:
        places = self.labels[kind].find(labels)
        if missing := labels[(places < 0) & (labels != 0)].tolist():
            things = "nodes" if kind == "NSET" else "elements"
            remark(f"sets list {things} that the file does not define: {listing(missing)}")
        return places[places >= 0]


def _by_block(raw: RawMesh, elements: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Numbers among all elements, as pairs of block and rows."""
    starts = np.cumsum([0, *(len(block.nodes) for block in raw.blocks)])
    blocks = np.searchsorted(starts, elements, side="right") - 1
    return [(block, elements[places] - starts[block]) for block, places in grouped(blocks)]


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
    assembly = _Scope("", "")
    for head, own in instances:
        scope = _Scope(head.option("NAME"), head.option("PART").upper())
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


def _read(raw: RawMesh, scope: _Scope, cards: list[Card], placement: Frame) -> None:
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


def _names(assembly: _Scope, scope: _Scope, kind: str, key: str) -> list[str]:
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
    for block, rows in _by_block(raw, members):
        shape, nodes = raw.blocks[block]
        face = re.fullmatch(r"[SE]([1-6])", kind)
        if face and int(face[1]) <= len(shape.faces):
            corners = nodes[rows][:, shape.faces[int(face[1]) - 1]]
            added = raw.add(_FACES_BY_CORNERS[corners.shape[1]], corners)
            raw.members[name].append((added, np.arange(len(rows))))
        elif kind in ("FREE", "EDGE") and shape.dim == raw.dim:
            raw.skins[name].append((block, rows))
        elif kind in ("ELSET", "FREE", "SPOS", "SNEG"):
            raw.members[name].append((block, rows))
        else:
            remark(f"the faces {kind!r} of the surface {name!r} are skipped")
            raw.skipped[name] = f"its faces {kind!r} are not read"

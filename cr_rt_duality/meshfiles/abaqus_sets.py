"""The sets and surfaces of one instance of an Abaqus part, or of the assembly."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..support import InputError
from .abaqus_cards import Card, fields, rows, table
from .raw import Labels, RawMesh, grouped, listing, remark
from .text import whole

_NOTHING = np.empty(0, np.int64)


@dataclass
class Scope:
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
    inner: dict[str, Scope] = field(default_factory=dict)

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
            chosen = by_block(raw, scope.members("ELSET", card.options["ELSET"]))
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

    def owner(self, kind: str) -> Scope:
        """Whose labels are meant: an assembly with none of its own means its only instance's."""
        is_empty = not len(self.labels[kind]) and len(self.inner) == 1
        return next(iter(self.inner.values())) if is_empty else self

    def members(self, kind: str, text: str) -> np.ndarray:
        """What a list of labels and names stands for. Both may follow an instance and a dot."""
        if not re.search(r"[^\d\s,]", text):
            return self.owner(kind)._labelled(kind, rows(text, np.int64)[0])
        found, labels = [_NOTHING], defaultdict(list)
        for word in fields(text):
            key = word.upper()
            prefix, _, rest = key.partition(".")
            scope, key = (
                (self.inner[prefix], rest) if rest and prefix in self.inner else (self, key)
            )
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


def by_block(raw: RawMesh, elements: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Numbers among all elements, as pairs of block and rows."""
    starts = np.cumsum([0, *(len(block.nodes) for block in raw.blocks)])
    blocks = np.searchsorted(starts, elements, side="right") - 1
    return [(block, elements[places] - starts[block]) for block, places in grouped(blocks)]

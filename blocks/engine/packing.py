"""Parameters, states and signals laid out in one flat array, so that compiled code takes few, simple arguments."""

import math
from typing import Any

import numpy as np

from blocks.block import Array
from blocks.structure import Structure


class Place:
    """Where one value lies. Whole numbers are kept in the same array, through a view of it as integers."""

    def __init__(self, structure: Structure, start: int) -> None:
        self.structure, self.start, self.children = structure, start, []
        self.end = start + (math.prod(structure.shape) if structure.kind in ("number", "list", "array") else 0)
        for child in structure.children:
            self.children.append(Place(child, self.end))
            self.end = self.children[-1].end

    def pack(self, value: Any, memory: Array) -> None:
        kind, element = self.structure[:2]
        if kind == "tuple":
            for child, item in zip(self.children, value, strict=True):
                child.pack(item, memory)
        elif kind != "none":
            target = memory.view(np.int64) if element is int else memory
            if kind == "number":
                target[self.start] = value
            else:
                target[self.start : self.end] = np.ravel(value)

    def unpack(self, memory: Array) -> Any:
        kind, element, shape, _ = self.structure
        if kind == "tuple":
            return getattr(element, "_make", tuple)(child.unpack(memory) for child in self.children)
        if kind in ("number", "none"):
            return element(memory[self.start]) if kind == "number" else None
        array = memory[self.start : self.end].reshape(shape)
        return array.tolist() if kind == "list" else array.copy()

    def load_text(self, classes: dict[str, Any]) -> str:
        """An expression that reads the value from `reals` and `integers`, with arrays as views."""
        kind, element, shape, _ = self.structure
        memory = "integers" if element is int else "reals"
        if kind == "tuple":
            name = f"Tuple{len(classes)}" if element is not tuple else ""
            classes.update({name: element} if name else {})
            return f"{name}({''.join(child.load_text(classes) + ', ' for child in self.children)})"
        if kind == "number":
            return f"{memory}[{self.start}]" + (" != 0" if element is bool else "")
        return "None" if kind == "none" else f"view({memory}, {self.start}, {shape})"

    def store_text(self, name: str) -> list[str]:
        """Statements that write the variable to `results`."""
        if self.structure.kind in ("list", "array"):
            return [f"store_array(results, {self.start}, {self.end}, {name})"]
        if self.structure.kind == "number":
            return [f"results[{self.start}] = {name}"]
        return [line for index, child in enumerate(self.children) for line in child.store_text(f"{name}[{index}]")]


def store_array(results: Array, start: int, end: int, array: Array) -> None:
    if array.size != end - start:
        raise ValueError("a state changed its size")
    for entry in array.flat:
        results[start] = entry
        start += 1

"""Trees of arrays as JSON, with the arrays set aside by name."""

import datetime
from typing import Any

import jax
import numpy as np

from jboot._archive import Arrays
from jboot._arrays.libraries import NUMPY, read_array
from jboot._arrays.precision import Precision
from jboot._arrays.trees import Layout, Slot, Structure, flatten, named_tuple
from jboot.inference._form import Form

_DATES = {"date": datetime.date.fromisoformat, "datetime": datetime.datetime.fromisoformat}


def describe_structure(structure: Structure) -> Any:
    """Only plain containers can be built again without running a user's code; any other keeps its fields."""
    if structure.kind is None:
        return None
    kind = dict if structure.kind is dict else structure.kind.node_data()[0]
    names = {tuple: "tuple", list: "list", type(None): "none"}
    is_named = issubclass(kind, tuple) and all(map(_is_field, structure.keys))
    return {
        "type": names.get(kind, "namedtuple" if is_named else "dict"),
        "keys": list(map(plain, structure.keys)),
        "children": list(map(describe_structure, structure.children)),
    }


def _is_field(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier() and not key.startswith("_")


def plain(key: Any) -> Any:
    """A key or a label in JSON's types."""
    key = key.item() if isinstance(key, np.generic) and key.dtype.kind in "biufU" else key
    if isinstance(key, tuple):
        return list(map(plain, key))
    if isinstance(key, np.datetime64):
        return {"type": key.dtype.name, "value": str(key)}
    if type(key) in (datetime.date, datetime.datetime):
        return {"type": type(key).__name__, "value": key.isoformat()}
    if not isinstance(key, str | int | float | None):
        raise TypeError(
            f"the key or label {key!r} cannot be saved; use text, numbers, dates or tuples of them"
        )
    return key


def from_plain(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"type", "value"}:
        if (read := _DATES.get(value["type"])) is not None:
            return read(value["value"])
        return np.array(value["value"], value["type"])[()]
    return tuple(map(from_plain, value)) if isinstance(value, list) else value


def structure_from(described: Any) -> Structure:
    if described is None:
        return Structure()
    keys, children = from_plain(described["keys"]), tuple(map(structure_from, described["children"]))
    if (kind := described["type"]) == "dict":
        return Structure(dict, keys, children)
    blanks: dict[str, Any] = {"tuple": tuple, "list": list, "none": lambda _: None}
    blank = (named_tuple(keys)._make if kind == "namedtuple" else blanks[kind])([0] * len(keys))
    return Structure(jax.tree.structure(blank), keys, children)


def describe_form(form: Form) -> dict[str, Any]:
    leaves = [{"shape": slot.shape, "axis_names": slot.axis_names} for slot in form.layout.slots]
    structure = describe_structure(form.layout.structure)
    return {"name": form.name, "labels": form.labels, "structure": structure, "leaves": leaves}


def form_from(described: dict[str, Any], dtype: np.dtype) -> Form:
    slots = tuple(Slot(*from_plain([leaf["shape"], leaf["axis_names"]])) for leaf in described["leaves"])
    layout = Layout(structure_from(described["structure"]), slots)
    return loaded_form(layout, dtype, described["name"])


def loaded_form(layout: Layout, dtype: np.dtype, name: str) -> Form:
    return Form(layout, NUMPY, Precision(dtype, x64=dtype.itemsize == 8), name)


def put_trees(trees: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
    """The structure of each tree, and its leaves as `name.0`, `name.1` and so on."""
    structures = {}
    arrays: Arrays = {}
    for name, tree in trees.items():
        leaves, structure = flatten(tree)
        structures[name] = describe_structure(structure)
        arrays |= {f"{name}.{i}": read_array(leaf, name)[0] for i, leaf in enumerate(leaves)}
    return structures, arrays


def take_trees(structures: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    def build(name: str, structure: Structure) -> Any:
        return structure.build([NUMPY.export(arrays[f"{name}.{i}"]) for i, _ in enumerate(structure.paths())])

    return {name: build(name, structure_from(described)) for name, described in structures.items()}

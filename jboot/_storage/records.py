"""Results that are no more than their attributes."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jboot._archive import Arrays, Packed
from jboot._arrays.portable import to_host
from jboot._random import typed_key
from jboot._storage.values import describe_form, form_from, from_plain, plain, put_trees, take_trees
from jboot.inference import Jackknife

_JACKKNIFE = ("estimate", "changes", "bias", "standard_error", "spread")


class Codec(NamedTuple):
    type: type
    pack: Callable[[Any], Packed]
    unpack: Callable[[dict[str, Any], Arrays], Any]


@dataclasses.dataclass(frozen=True)
class Record:
    """How each attribute is stored. The lists are of names with spaces between them.

    A file names an attribute without its underscore, so to rename one here is to change the format.
    """

    type: type
    trees: str = ""
    """Arrays, or trees of them."""
    numbers: str = ""
    """Python's own. They are stored as arrays, since JSON has no NaN."""
    fields: str = ""
    """Words, flags and counts, or tuples or dicts of them."""
    key: str = ""
    """The attribute for a JAX key, or "_words" for its words."""
    has_form: bool = False
    """Whether it has a `_form`, whose float type is that of its first tree."""
    parts: Mapping[str, "Codec | Record"] = dataclasses.field(default_factory=dict)

    make: Callable[..., Any] | None = None
    """What takes the attributes by name, if the type itself does not."""

    def pack(self, result: Any) -> Packed:
        def values(names: str) -> dict[str, Any]:
            return {name.lstrip("_"): getattr(result, name) for name in names.split()}

        structures, arrays = put_trees(values(self.trees) | values(self.numbers))
        header = {"trees": structures, "fields": {k: _plain(v) for k, v in values(self.fields).items()}}
        if self.key and result.key is not None:
            arrays["key"] = np.asarray(jax.random.key_data(result.key))
        if self.has_form:
            header["form"] = describe_form(result._form)
        for name, codec in self.parts.items():
            put_part(name.lstrip("_"), codec.pack(getattr(result, name)), header, arrays)
        return header, arrays

    def unpack(self, header: dict[str, Any], arrays: Arrays) -> Any:
        trees = take_trees(header["trees"], arrays)
        found = {name: trees[name.lstrip("_")] for name in self.trees.split()}
        found |= {name: _number(trees[name]) for name in self.numbers.split()}
        found |= {name: from_plain(header["fields"][name.lstrip("_")]) for name in self.fields.split()}
        if self.key:
            words = arrays.get("key")
            found[self.key] = words if words is None or self.key == "_words" else typed_key(words)
        if self.has_form:
            found["_form"] = form_from(header["form"], found[self.trees.split()[0]].dtype)
        for name, codec in self.parts.items():
            found[name] = codec.unpack(*take_part(name.lstrip("_"), header, arrays))
        return (self.make or self.type)(**found)


Kinds = dict[str, Codec | Record]


def _number(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _plain(value: Any) -> Any:
    return {name: plain(own) for name, own in value.items()} if isinstance(value, dict) else plain(value)


def put_part(name: str, part: Packed, header: dict[str, Any], arrays: Arrays) -> None:
    """Add a result that lies within another."""
    header[name] = part[0]
    arrays.update({f"{name}.{own}": array for own, array in part[1].items()})


def take_part(name: str, header: dict[str, Any], arrays: Arrays) -> Packed:
    prefix = f"{name}."
    return header[name], {own.removeprefix(prefix): a for own, a in arrays.items() if own.startswith(prefix)}


def pack_jackknife(result: Jackknife) -> Packed:
    header = {"form": describe_form(result._form), "title": result._title, "notes": result._notes}
    arrays = {name: array for name in _JACKKNIFE if (array := getattr(result, f"_{name}")) is not None}
    return header | {"degrees_of_freedom": int(result.degrees_of_freedom)}, to_host(arrays)


def unpack_jackknife(header: dict[str, Any], arrays: Arrays) -> Jackknife:
    estimate, changes, bias, error = (arrays[name] for name in _JACKKNIFE[:4])
    form, degrees = form_from(header["form"], estimate.dtype), header["degrees_of_freedom"]
    about = form, header["title"], arrays.get("spread"), degrees, tuple(header["notes"])
    return Jackknife(estimate, changes, bias, error, *about)

"""Lists of sites, and the commands that leave sites out or would weight them."""

import re

import numpy as np

from jboot._status import warn
from jboot.trees._nexus.commands import QUOTED, Command, fold_name, read_options, unquote

_DEFINITION = re.compile(
    rf"(?P<star>\*?)\s*(?P<name>{QUOTED}|[^\s=(]*)\s*(?P<options>\((?:{QUOTED}|[^)'\"])*\))?\s*=(?P<list>.*)",
    re.DOTALL,
)
_ITEM = re.compile(
    rf"(?P<first>\d+|\.)(?:\s*-\s*(?P<last>\d+|\.))?(?:\s*\\\s*(?P<step>\d+))?(?![^\s,])|{QUOTED}|[^\s,]+"
)
_MOST_NESTED = 50


class SiteLists:
    """Reads such lists as `1-9 12-.\\3 introns`, in which a dot is the last site and a word is a CHARSET."""

    def __init__(self, commands: list[Command], n_sites: int) -> None:
        definitions = (_DEFINITION.match(command.text) for command in commands if command.name == "charset")
        self._n_sites = n_sites
        self._unread = {fold_name(unquote(found["name"])): found for found in definitions if found}
        self._sets = {"all": np.ones(n_sites, bool)}

    def read(self, text: str, depth: int = 0) -> np.ndarray:
        """A mask of the sites."""
        is_listed = np.zeros(self._n_sites, bool)
        for item in _ITEM.finditer(text):
            if item["first"]:
                is_listed[self._read_range(item)] = True
            else:
                is_listed |= self._look_up(unquote(item[0]), depth)
        return is_listed

    def read_definition(self, definition: re.Match[str], depth: int = 0) -> np.ndarray:
        if not _is_vector(definition):
            return self.read(definition["list"], depth)
        flags = "".join(definition["list"].split())
        if len(flags) != self._n_sites or set(flags) - set("01"):
            raise ValueError(f"the VECTOR of {definition['name']} must have a 0 or a 1 for each site")
        return np.frombuffer(flags.encode(), np.uint8) == ord("1")

    def _read_range(self, item: re.Match[str]) -> slice:
        ends = item["first"], item["last"] or item["first"]
        first, last = (self._n_sites if end == "." else int(end) for end in ends)
        step = int(item["step"] or 1)
        if not 1 <= first <= last <= self._n_sites or not step:
            raise ValueError(f"{item[0][:40]!r} is no range of the sites 1 to {self._n_sites:,}")
        return slice(first - 1, last, step)

    def _look_up(self, word: str, depth: int) -> np.ndarray:
        name = fold_name(word)
        if name in self._unread and depth < _MOST_NESTED:
            self._sets[name] = self.read_definition(self._unread.pop(name), depth + 1)
        if name not in self._sets:
            raise ValueError(
                f"a list of sites has {word[:40]!r}, which is no CHARSET; give the sites' numbers"
            )
        return self._sets[name]


def find_excluded(commands: list[Command], lists: SiteLists) -> np.ndarray:
    """The sites of ELIMINATE, and of the EXSET that a star puts in force. Both number the whole matrix."""
    is_excluded = lists.read(" ".join(command.text for command in commands if command.name == "eliminate"))
    if exset := _find_default(commands, "exset"):
        is_excluded |= lists.read_definition(exset)
    if is_excluded.all():
        raise ValueError("its ELIMINATE or EXSET leaves no site")
    return is_excluded


def warn_of_assumptions(commands: list[Command]) -> None:
    """For what the file asks of an analysis, and an alignment cannot hold."""
    notes = []
    options = dict(pair for c in commands if c.name in ("options", "pset") for pair in read_options(c.text))
    if options.get("gapmode", "").lower() == "newstate":
        notes.append("The NEXUS file has GAPMODE=NEWSTATE, but gaps are read as unknown.")
    types = {options.get("deftype", "unord").lower()}
    if typeset := _find_default(commands, "typeset"):
        types |= _list_values(typeset)
    if types - {"unord", "unordered"}:
        notes.append("The NEXUS file gives sites a type (TYPESET or DEFTYPE), but all are read as unordered.")
    if (wtset := _find_default(commands, "wtset")) and _list_values(wtset) - {"1", "1.0", "1.00"}:
        notes.append("The NEXUS file's WTSET is not applied. Give weights= to the scheme or to the tree.")
    for block, name in sorted({command[:2] for command in commands}):
        if name in ("exclude", "delete", "weights", "ctype"):
            notes.append(
                f"The command {name.upper()} of the NEXUS file's {block.upper()} block is not applied."
            )
    warn(notes)


def _find_default(commands: list[Command], name: str) -> re.Match[str] | None:
    starred = [command.text for command in commands if command.name == name and command.text.startswith("*")]
    if not starred:
        return None
    if not (definition := _DEFINITION.match(starred[-1])):
        raise ValueError(
            f"{name.upper()} {starred[-1][:40]} cannot be read; write {name.upper()} * name = ..."
        )
    return definition


def _is_vector(definition: re.Match[str]) -> bool:
    return "vector" in dict(read_options(definition["options"] or ""))


def _list_values(definition: re.Match[str]) -> set[str]:
    """The weights or types of a list such as `2: 1-3, 1: 4-9`."""
    text = definition["list"].lower()
    if _is_vector(definition):
        return {"1"} if not text.strip("1 \n") else set(text.split())
    return {part.partition(":")[0].strip() for part in text.split(",") if part.strip()}

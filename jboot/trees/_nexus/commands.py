"""From the text of a NEXUS file to its commands, without their comments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

QUOTED = r"""'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*\""""
WORD = re.compile(rf"{QUOTED}|\S+")

_MARK = re.compile(r"""[\[\];'"]""")
_QUOTATION = re.compile(rf"(?<!\w)(?:{QUOTED})")
"""An apostrophe within a word opens none."""
_BRACKET = re.compile(r"[\[\]]")
_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)(.*)", re.IGNORECASE | re.DOTALL)
_OPTION = re.compile(rf"(\w+)(?:\s*=\s*({QUOTED}|\w*\s*\([^)]*\)|\S+))?")


class Command(NamedTuple):
    block: str
    name: str
    """In lower case, as that of the block is."""
    text: str


def read_commands(text: str) -> list[Command]:
    commands, block = [], ""
    for statement in _statements(text):
        [(name, rest)] = _COMMAND.findall(statement)[:1]
        name = name.lower()
        if name == "begin":
            block = rest.strip().lower()
        elif name in ("end", "endblock"):
            if not block:
                raise ValueError("it has an END with no BEGIN; is a semicolon missing before the BEGIN?")
            block = ""
        elif name and block:
            commands.append(Command(block, name, rest.strip()))
    return commands


def read_options(text: str) -> list[tuple[str, str]]:
    """Each `name` or `name=value`, with the name in lower case."""
    return [(name.lower(), unquote(value)) for name, value in _OPTION.findall(text)]


def unquote(word: str) -> str:
    if not re.fullmatch(QUOTED, word):
        return word
    return word[1:-1].replace(2 * word[0], word[0])


def fold_name(name: str) -> str:
    """Case does not matter in a name, and an underscore is a space."""
    return name.casefold().replace("_", " ")


def _statements(text: str) -> Iterator[str]:
    """What stands before each semicolon that is in no comment or quotation."""
    pieces: list[str] = []
    start = position = 0
    while mark := _MARK.search(text, position):
        position = mark.end()
        if mark[0] == ";":
            yield "".join([*pieces, text[start : mark.start()]])
            pieces, start = [], position
        elif mark[0] == "[":
            pieces.append(text[start : mark.start()])
            start = position = _end_of_comment(text, mark.start())
        elif mark[0] == "]":
            raise ValueError(f"the ] after {text[max(position - 30, 0) : position - 1]!r} closes no comment")
        elif quotation := _QUOTATION.match(text, mark.start()):
            position = quotation.end()


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return bracket.end()
    raise ValueError(f"the comment {text[start : start + 30]!r} is never closed; end it with ]")

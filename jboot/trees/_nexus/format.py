"""The FORMAT command, which says how a matrix is laid out and what its symbols mean."""

import dataclasses
import re

from jboot._status import warn
from jboot.trees._alphabets import Alphabet
from jboot.trees._nexus.commands import read_options

STATE_SET = re.compile(r"[({][^(){}\n]*[)}]")
"""A site that lists several states, as in {AG} or (01)."""

_DATATYPES: dict[str, Alphabet] = {"protein": "protein", "aminoacid": "protein"}
_DATATYPES |= dict.fromkeys(("dna", "rna", "nucleotide"), "dna")
_DATATYPES |= dict.fromkeys(("standard", "restriction", "binary", "integerdata"), "standard")
_SUBCOMMANDS = (
    *("datatype", "respectcase", "missing", "gap", "symbols", "equate", "matchchar", "labels", "nolabels"),
    *("transpose", "interleaved", "items", "statesformat", "tokens", "notokens"),
)
_SHORTEST_ABBREVIATION = 3
_NO = ("no", "false")
_EQUATION = re.compile(rf"([^\s,=])\s*=\s*({STATE_SET.pattern}|[^\s,]+)")


@dataclasses.dataclass
class Format:
    alphabet: Alphabet | None = None
    parts: list[tuple[Alphabet, str]] = dataclasses.field(default_factory=list)
    """For a mixed datatype, each alphabet with its list of sites."""
    symbols: str = ""
    equates: dict[str, str] = dataclasses.field(default_factory=dict)
    """The symbol that each one stands for, with ? for a set of them."""
    missing: str = "?"
    gap: str = ""
    matchchar: str = ""
    respects_case: bool = False
    is_interleaved: bool = False
    has_tokens: bool = False


def read_format(text: str) -> Format:
    declared = Format()
    for given, value in read_options(text):
        is_on = value.lower() not in _NO
        match name := _spell_out(given):
            case "datatype":
                _read_datatype(declared, value.lower())
            case "symbols":
                declared.symbols += _read_symbols(value)
            case "equate":
                declared.equates |= _read_equates(value)
            case "missing" | "gap" | "matchchar":
                if len(value) != 1:
                    raise ValueError(f"{name.upper()} must be one symbol, got {value[:20]!r}")
                setattr(declared, name, value)
            case "respectcase":
                declared.respects_case = is_on
            case "interleaved":
                declared.is_interleaved = is_on
            case "tokens" | "notokens":
                declared.has_tokens = is_on == (name == "tokens")
            case _:
                _check_layout(name, value.lower())
    if declared.alphabet is None and not declared.parts and set(declared.symbols.upper()) - set("ACGTU"):
        declared.alphabet = "standard"  # the default datatype, though many files of bases leave theirs out
    return declared


def collapse_set(states: str) -> str:
    """The one state in these brackets, or ? if there are several."""
    members = set(states[1:-1]) - set(" \t,")
    return members.pop() if len(members) == 1 else "?"


def _spell_out(name: str) -> str:
    """PAUP* and MrBayes take any abbreviation that fits only one word."""
    fitting = [subcommand for subcommand in _SUBCOMMANDS if subcommand.startswith(name)]
    return fitting[0] if len(fitting) == 1 and len(name) >= _SHORTEST_ABBREVIATION else name


def _check_layout(name: str, value: str) -> None:
    match name:
        case "transpose":
            if value not in _NO:
                raise ValueError("its matrix is transposed; save it with a row for each taxon")
        case "labels" | "nolabels":
            if name == "nolabels" or value in (*_NO, "right"):
                raise ValueError("its rows do not start with names (NOLABELS); save it with LABELS")
        case "items" | "statesformat":
            if value.strip("() ") not in ("states", "statespresent"):
                raise ValueError(
                    f"{name.upper()}={value} cannot be read; save it with one state for each site"
                )
        case _:
            warn([f"The NEXUS file's FORMAT has {name.upper()}, which is not known and is not applied."])


def _read_datatype(declared: Format, datatype: str) -> None:
    if "continuous" in datatype:
        raise ValueError("it holds numbers, not sequences; pass them as a matrix or a frame")
    if datatype.startswith("mixed"):  # as in mixed(dna:1-90,standard:91-99)
        parts = re.findall(r"([a-z]+)\s*:([^a-z)]*)", datatype)
        if not parts or any(name not in _DATATYPES for name, _ in parts):
            raise ValueError(f"DATATYPE={datatype[:60]} cannot be read; save each part in a file of its own")
        declared.parts = [(_DATATYPES[name], sites) for name, sites in parts]
    elif datatype in _DATATYPES:
        declared.alphabet = _DATATYPES[datatype]
    else:
        warn(
            [f"The NEXUS file has DATATYPE={datatype}, which is not known. Each letter is read as one site."]
        )


def _read_symbols(value: str) -> str:
    def spell_range(found: re.Match[str]) -> str:
        return "".join(map(chr, range(ord(found[1]), ord(found[2]) + 1)))

    return re.sub("([0-9A-Za-z])~([0-9A-Za-z])", spell_range, "".join(value.split()))


def _read_equates(value: str) -> dict[str, str]:
    equates = {
        symbol: collapse_set(meaning) if STATE_SET.fullmatch(meaning) else meaning
        for symbol, meaning in _EQUATION.findall(value)
    }
    if _EQUATION.sub("", value).strip(" \t\n,") or any(len(meaning) > 1 for meaning in equates.values()):
        raise ValueError(f'EQUATE="{value[:40]}" cannot be read; write it as in EQUATE="U=T R={{AG}}"')
    return equates

"""From the commands of a NEXUS file to its alignment."""

from jboot._status import warn
from jboot.trees._alphabets import Alphabet, to_texts
from jboot.trees._nexus.commands import WORD, Command, fold_name, read_commands, read_options, unquote
from jboot.trees._nexus.format import read_format
from jboot.trees._nexus.rows import read_rows
from jboot.trees._nexus.sites import SiteLists, find_excluded, warn_of_assumptions
from jboot.trees._nexus.symbols import resolve_alphabet, translate_rows, warn_of_symbols
from jboot.trees._records import Records

_MATRIX_BLOCKS = ("data", "characters")
_APPLIED = {"dimensions", "format", "eliminate", "taxlabels", "matrix", "options", "exset", "charset"}
_DESCRIPTIVE = {"title", "link", "ids", "blockid", "charlabels", "statelabels", "charstatelabels"}
_SETS = {"taxset", "charpartition", "taxpartition", "codonposset"}


def read_nexus(text: str, alphabet: Alphabet | None) -> Records:
    """`alphabet` is the caller's, and takes the place of the file's DATATYPE."""
    try:
        return _read_matrix(read_commands(text), alphabet)
    except ValueError as error:
        raise ValueError(f"the NEXUS file cannot be read: {error}") from None


def _read_matrix(commands: list[Command], alphabet: Alphabet | None) -> Records:
    described = [command for command in commands if command.block in ("taxa", *_MATRIX_BLOCKS)]
    matrices = _find_texts(described, "matrix")
    if not matrices:
        raise ValueError("it has no DATA or CHARACTERS block with a MATRIX that ends in a semicolon")
    if len(matrices) > 1:
        raise ValueError("it has several matrices; save each in a file of its own")
    for name in sorted({command.name for command in described} - _APPLIED - _DESCRIPTIVE - _SETS):
        warn([f"The NEXUS file has the command {name.upper()}, which is not known and is not applied."])
    # A later block of taxa belongs to something else, such as a tree of other taxa.
    heading = described[: [command.name for command in described].index("matrix")]
    n_taxa, n_sites = _read_dimensions(heading)
    declared = read_format(" ".join(_find_texts(described, "format")))
    pairs = read_rows(matrices[0], declared, n_taxa, n_sites)
    names = _resolve_names([name for name, _ in pairs], heading)
    letters = translate_rows(pairs, declared, alphabet or declared.alphabet)
    lists = SiteLists(commands, n_sites)
    alphabet = alphabet or resolve_alphabet(letters, declared, lists)
    if alphabet is None and declared.respects_case:
        alphabet = "standard"
    letters = letters[:, ~find_excluded(commands, lists)]
    warn_of_symbols(letters, declared, alphabet)
    warn_of_assumptions(commands)
    return Records(list(zip(names, to_texts(letters), strict=True)), alphabet, declared.respects_case)


def _find_texts(commands: list[Command], name: str) -> list[str]:
    return [command.text for command in commands if command.name == name]


def _read_dimensions(commands: list[Command]) -> tuple[int, int]:
    options = dict(read_options(" ".join(_find_texts(commands, "dimensions"))))
    for name in ("ntax", "nchar"):
        if not options.get(name, "").isdecimal() or not int(options[name]):
            raise ValueError(f"DIMENSIONS must give {name.upper()} as a positive number, before the MATRIX")
    return int(options["ntax"]), int(options["nchar"])


def _resolve_names(names: list[str], commands: list[Command]) -> list[str]:
    """A row may give its taxon's number among the TAXLABELS."""
    if not (listings := _find_texts(commands, "taxlabels")):
        return names
    labels = [unquote(word) for word in WORD.findall(listings[-1])]
    known = set(map(fold_name, labels))
    if not (unlisted := [name for name in names if fold_name(name) not in known]):
        return names
    by_number = {str(number): label for number, label in enumerate(labels, 1)}
    if all(name in by_number for name in names):
        return [by_number[name] for name in names]
    warn([f"The NEXUS matrix has a row named {unlisted[0]!r}, which is not among the file's TAXLABELS."])
    return names

"""A variable is a column, or an expression of columns. Here it becomes Python code, and gets a label."""

import ast
import builtins
import dataclasses
import itertools
import re
from typing import NamedTuple, NoReturn

from jboot.regression._formula import syntax
from jboot.regression._formula.functions import ADVICE, STATEFUL, TAKE_LABELS, namespace
from jboot.regression._formula.syntax import Brackets, Chain, Name, Node, Number, Postfix, Prefix, String
from jboot.regression._named_columns import NamedColumns, find_nearest

_SYNONYMS = {"**": "^", "//": "%/%", "%": "%%", "&&": "&", "||": "|"}

_POSITIONS = re.compile(r"\[(?:[-\d\s,:()]|c\()+\]")


class Reference(NamedTuple):
    """A column, as code refers to it."""

    identifier: str
    column: str
    as_labels: bool
    """Whether integers stay exact. Otherwise they are floats, which no function can overflow."""


@dataclasses.dataclass(frozen=True)
class Variable:
    """Two spellings of one expression are equal."""

    code: str
    label: str = dataclasses.field(compare=False)
    references: tuple[Reference, ...] = dataclasses.field(compare=False)
    needs_series: bool = dataclasses.field(default=False, compare=False)
    """Whether it has methods or subscripts, for which columns are pandas series."""
    notes: tuple[str, ...] = dataclasses.field(default=(), compare=False)

    @property
    def is_column(self) -> bool:
        return any(self.code == reference.identifier for reference in self.references)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(reference.column for reference in self.references))


def column_variable(name: str, data: NamedColumns, *, as_labels: bool = False) -> Variable:
    if name not in data.positions:
        _refuse_column(name, data)
    reference = _refer(name, data, as_labels)
    return Variable(reference.identifier, name, (reference,))


def read_variable(node: Node, data: NamedColumns, *, as_labels: bool = False) -> Variable:
    while isinstance(node, Brackets) and node.opening != "[" and node.only_item is not None:
        node = node.only_item
    if isinstance(node, Brackets) and node.opening == "{" and ":" not in node.items:
        node = Brackets(node.text[1:-1], "(", node.items)
    if isinstance(node, Name) and (node.name in data.positions or "." not in node.text):
        return column_variable(node.name, data, as_labels=as_labels)
    translator = _Translator(data)
    code = translator.translate(node, as_labels=as_labels)
    references = tuple(translator.references)
    return Variable(code, _label(node.text), references, translator.needs_series, tuple(translator.notes))


def _refer(name: str, data: NamedColumns, as_labels: bool) -> Reference:
    return Reference(f"_{'labels' if as_labels else 'column'}{data.positions[name]}", name, as_labels)


def _refuse_column(name: str, data: NamedColumns) -> NoReturn:
    raise ValueError(
        f"the formula does not suit the columns: {name!r} must name one column of {data.name}; "
        + data.suggest(name)
    )


def _label(text: str) -> str:
    """As Python prints the expression, or as it was typed if Python would read it otherwise."""
    quoted: list[str] = []

    def disguise(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted.append(match[0])
        return f"_quoted{len(quoted) - 1}_"

    try:
        tree = ast.parse(f"({re.sub(f'{syntax.STRING}|`[^`]+`', disguise, text)})", mode="eval")
        if not any(isinstance(node, ast.BitXor | ast.Yield) for node in ast.walk(tree)):
            return re.sub(r"_quoted(\d+)_", lambda match: quoted[int(match[1])], ast.unparse(tree))
    except (SyntaxError, RecursionError):
        pass
    return re.sub(r"\s*\n\s*", " ", text)


class _Translator:
    """The code calls `_apply` and `_prefix` for operators, and `_keep` and `_state` for a fit's memory."""

    def __init__(self, data: NamedColumns) -> None:
        self._data = data
        self._sites = itertools.count()
        self._is_local = False
        """Whether this is in a lambda or a comprehension, which has its own names and runs many times."""
        self.references: dict[Reference, None] = {}
        self.needs_series = False
        self.notes: list[str] = []

    def translate(self, node: Node, *, as_labels: bool = False) -> str:
        """`as_labels` applies to the column that the expression starts with."""
        match node:
            case Name():
                return self._name(node, as_labels=as_labels)
            case Number():
                return repr(node.value)
            case Prefix():
                return f"_prefix({node.operator!r}, {self.translate(node.operand)})"
            case Chain():
                compares = node.operators[0] in (*syntax.COMPARISONS, "%in%")
                first = self.translate(node.operands[0], as_labels=as_labels or compares)
                rest = [self.translate(operand, as_labels=compares) for operand in node.operands[1:]]
                symbols = tuple(_SYNONYMS.get(symbol, symbol) for symbol in node.operators)
                return f"_apply({symbols!r}, {first}, {', '.join(rest)})"
            case Brackets(only_item=Node() as item) if node.opening == "(" or _are_mere_braces(node):
                return self.translate(item, as_labels=as_labels)
            case Brackets():
                return f"{node.opening}{self._items(node)}{syntax.CLOSING[node.opening]}"
            case Postfix():
                return self._postfix(node, as_labels)
        return node.text

    def _postfix(self, node: Postfix, as_labels: bool) -> str:
        base, suffix = node.base, node.suffix
        if isinstance(name := syntax.find_argument(node, "Q"), String):
            return self._column(ast.literal_eval(name.text), as_labels)
        if isinstance(suffix, str):
            self.needs_series = True
            return self.translate(base, as_labels=as_labels) + suffix
        site = next(self._sites)
        if suffix.opening == "[":
            self.needs_series = True
            self._note_position(node.text, base, suffix)
            code = f"{self.translate(base, as_labels=as_labels)}[{self._items(suffix)}]"
        elif isinstance(base, Name):
            function = self._name(base, as_labels=as_labels, is_called=True)
            arguments = self._items(suffix, as_labels=base.name in TAKE_LABELS)
            if base.name in STATEFUL and not self._is_local:
                arguments = f"{arguments.rstrip(',')}, _state=_state({site})"
            code = f"{function}({arguments})"
        else:
            code = f"{self.translate(base, as_labels=as_labels)}({self._items(suffix)})"
        is_size = isinstance(base, Name) and base.name == "len"  # as in np.ones(len(x)), at new rows too
        return code if self._is_local or is_size else f"_keep({site}, lambda: {code})"

    def _note_position(self, text: str, base: Node, index: Brackets) -> None:
        """For a subscript of plain numbers, such as `x[1]`, `x[1:5]`, `x[-1]` or `x[c(1, 2)]`."""
        is_column = isinstance(base, Name) and base.name in self._data.positions and not self._is_local
        if is_column and _POSITIONS.fullmatch(index.text) and not index.text.startswith(("[0", "[:")):
            self.notes.append(
                f"{text} counts rows from 0 as Python does, where R counts from 1; "
                f"write {base.text}.iloc{index.text} to say so."
            )

    def _items(self, brackets: Brackets, *, as_labels: bool = False) -> str:
        was_local = self._is_local
        if "lambda" in brackets.items or "for" in brackets.items:
            self._is_local = self.needs_series = True
        pieces = []
        for item, following in itertools.zip_longest(brackets.items, brackets.items[1:]):
            if isinstance(item, str):
                pieces.append(item)
            elif following == "=":
                pieces.append(item.text.replace(".", "_"))
            else:
                pieces.append(self.translate(item, as_labels=as_labels))
        self._is_local = was_local
        return " ".join(pieces)

    def _name(self, node: Name, *, as_labels: bool, is_called: bool = False) -> str:
        """As in R, a name that is called is a function, even if a column has it too."""
        import pandas as pd  # formulaic depends on it

        name, columns, known = node.name, self._data.positions, namespace()
        if not is_called and (name in columns or name != node.text):
            return self._column(name, as_labels)
        if self._is_local and not is_called and name.isidentifier():
            return name
        if name in known:
            return f"_known[{name!r}]"
        root, *attributes = name.split(".")
        owner = known.get(root, getattr(builtins, root, None))
        if owner is not None and (not attributes or hasattr(owner, attributes[0])):
            return ".".join([f"_known[{root!r}]" if root in known else root, *attributes])
        for n_joined in reversed(range(len(attributes))):
            column = ".".join([root, *attributes[:n_joined]])
            if column in columns and (self._is_local or hasattr(pd.Series, attributes[n_joined])):
                self.needs_series = True
                return ".".join([self._column(column, as_labels), *attributes[n_joined:]])
        if self._is_local:
            return name
        if is_called:
            self._refuse_function(name)
        _refuse_column(name, self._data)

    def _column(self, name: str, as_labels: bool) -> str:
        [reference] = column_variable(name, self._data, as_labels=as_labels and not self._is_local).references
        self.references[reference] = None
        return reference.identifier

    def _refuse_function(self, name: str) -> NoReturn:
        if name in ADVICE:
            advice = ADVICE[name]
        elif name in self._data.positions:
            advice = "it is a column, so put an operator between it and the bracket"
        elif (nearest := find_nearest(name, namespace())) is not None:
            advice = f"did you mean {nearest}()?"
        else:
            advice = "compute its values as a column, or if NumPy has the function, write np. before it"
        raise ValueError(f"the formula cannot call {name}(); {advice}")


def _are_mere_braces(brackets: Brackets) -> bool:
    """Braces around a constant are one of Python's sets."""
    return brackets.opening == "{" and not isinstance(brackets.only_item, Number | String)

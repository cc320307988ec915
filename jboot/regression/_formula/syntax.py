"""The grammar of formulas: R's operators at R's precedence, and Python's other syntax inside calls."""

import dataclasses
import re
from collections.abc import Container
from typing import NamedTuple, NoReturn

STRING = r"""[rb]?(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    rf"(?P<string>{STRING})"
    r"|(?P<quoted>`[^`]+`)"
    r"|(?P<number>0[xX][\da-fA-F]+\b|(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))"
    r"|(?P<word>[\w.]+)"
    r"|(?P<symbol>%in%|%%|%/%|\*\*|//|[<>=!]=|&&|\|\||\S)"
)
COMPARISONS = ("==", "!=", "<", ">", "<=", ">=")
POWERS = ("^", "**")
BARS = ("|", "||")
_LOOSEST_FIRST = (
    BARS,
    ("&", "&&"),
    COMPARISONS,
    ("+", "-"),
    ("*", "/", "//", "%", "@"),
    ("%in%", "%%", "%/%"),
    (":",),
    POWERS,
)
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LOOSEST_FIRST) for symbol in symbols}
_OPERAND_PRECEDENCE = {"!": _PRECEDENCE["=="]} | dict.fromkeys("+-~", _PRECEDENCE["^"])
"""For each prefix operator, the loosest operator that its operand takes in."""
CLOSING = {"(": ")", "[": "]", "{": "}"}
_PYTHON_WORDS = ("and", "else", "for", "if", "in", "is", "lambda", "not", "or")
_MOST_DEPTH = 40


@dataclasses.dataclass(frozen=True)
class Node:
    text: str
    """As it was typed."""


@dataclasses.dataclass(frozen=True)
class Name(Node):
    """A word with any dots in it, or anything between backticks."""

    @property
    def name(self) -> str:
        return self.text.strip("`")


@dataclasses.dataclass(frozen=True)
class Number(Node):
    @property
    def value(self) -> int | float:
        digits = self.text.removesuffix("L")
        if digits[:2] in ("0x", "0X"):
            return int(digits, 16)
        return int(digits) if digits.replace("_", "").isdigit() else float(digits)


@dataclasses.dataclass(frozen=True)
class String(Node):
    pass


@dataclasses.dataclass(frozen=True)
class Prefix(Node):
    operator: str
    operand: Node


@dataclasses.dataclass(frozen=True)
class Chain(Node):
    """Operands with operators of one precedence between them, which apply from the left."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


@dataclasses.dataclass(frozen=True)
class Brackets(Node):
    opening: str
    items: tuple[Node | str, ...]
    """Expressions, and between them Python's punctuation and keywords."""

    @property
    def only_item(self) -> Node | None:
        return self.items[0] if len(self.items) == 1 and isinstance(self.items[0], Node) else None


@dataclasses.dataclass(frozen=True)
class Postfix(Node):
    """A call, a subscript, or an attribute with its dot."""

    base: Node
    suffix: Brackets | str


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(text: str, columns: Container[str]) -> tuple[Node, Node]:
    """The two sides of a formula. `columns` tells a column such as `lambda` from Python's keyword."""
    return _Parser(text, columns).sides()


def find_argument(node: Node, function: str) -> Node | None:
    """The argument, if the node calls `function` with just one."""
    match node:
        case Postfix(base=Name(text=name), suffix=Brackets(opening="(") as arguments) if name == function:
            return arguments.only_item
    return None


class _Parser:
    def __init__(self, text: str, columns: Container[str]) -> None:
        self._text, self._columns = text, columns
        self._tokens = [_Token(str(m.lastgroup), m[0], *m.span()) for m in _TOKEN.finditer(text)]
        self._tokens.append(_Token("end", "", len(text), len(text)))
        self._position = self._depth = 0
        self._is_in_code = False
        """Whether this is inside a call or braces, and not among the terms."""
        self._is_colon_python = False
        """Whether a colon here belongs to a slice, a dict or a lambda."""

    def sides(self) -> tuple[Node, Node]:
        if "~" not in [token.text for token in self._tokens[1:]] or self._next.text == "~":
            raise ValueError(f"the formula must have the form 'y ~ x', got {self._text!r}")
        left = self._expression()
        self._expect("~")
        right = self._expression()
        self._expect("")
        return left, right

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self) -> _Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _expect(self, text: str) -> None:
        if self._next.text != text:
            self._fail()
        self._take()

    def _text_since(self, first: _Token) -> str:
        return self._text[first.start : self._tokens[self._position - 1].end]

    def _next_precedence(self) -> int:
        if self._next.text == ":" and self._is_colon_python:
            return -1
        return _PRECEDENCE.get(self._next.text, -1)

    def _expression(self, loosest: int = 0) -> Node:
        self._depth += 1
        if self._depth > _MOST_DEPTH:
            raise ValueError(
                f"the formula is nested more than {_MOST_DEPTH} deep; compute a part as a column"
            )
        first = self._next
        node = self._operand()
        while (level := self._next_precedence()) >= loosest:
            operators, operands = [], [node]
            while self._next_precedence() == level:
                operators.append(self._take().text)
                is_from_right = operators[-1] in POWERS
                operands.append(self._expression(level if is_from_right else level + 1))
            node = Chain(self._text_since(first), tuple(operators), tuple(operands))
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        first = self._next
        if first.text in _OPERAND_PRECEDENCE and (first.text != "~" or self._is_in_code):
            self._take()
            operand = self._expression(_OPERAND_PRECEDENCE[first.text])
            return Prefix(self._text_since(first), first.text, operand)
        node = self._atom()
        while True:
            suffix: Brackets | str
            if self._next.text in ("(", "["):
                suffix = self._brackets(is_code=True)
            elif re.fullmatch(r"(\.[^\W\d]\w*)+", self._next.text):
                suffix = self._take().text
            else:
                return node
            node = Postfix(self._text_since(first), node, suffix)

    def _atom(self) -> Node:
        kind, text, *_ = self._next
        if text in CLOSING:
            return self._brackets(is_code=self._is_in_code or text == "{")
        if kind in ("symbol", "end"):
            self._fail()
        self._take()
        if kind == "string":
            return String(text)
        is_column = text in self._columns and not text.replace(".", "").isdigit()  # as 2020_21 may be
        return Number(text) if kind == "number" and not is_column else Name(text)

    def _brackets(self, *, is_code: bool) -> Brackets:
        outside, first = (self._is_in_code, self._is_colon_python), self._take()
        has_colons = is_code and first.text != "("
        self._is_in_code, self._is_colon_python = is_code, has_colons
        items: list[Node | str] = []
        while self._next.text != CLOSING[first.text]:
            follows_expression = bool(items) and isinstance(items[-1], Node)
            if is_code and self._is_python_next(follows_expression):
                items.append(self._take().text)
                if items[-1] in ("lambda", ":"):
                    self._is_colon_python = has_colons or items[-1] == "lambda"
            elif follows_expression:
                self._fail()
            else:
                items.append(self._expression())
        self._take()
        self._is_in_code, self._is_colon_python = outside
        opening = first.text if is_code else "("
        return Brackets(self._text_since(first), opening, tuple(items))

    def _is_python_next(self, follows_expression: bool) -> bool:
        text = self._next.text
        if text in _PYTHON_WORDS:
            return follows_expression or text not in self._columns
        return text in (",", "=", "*", "**") or (text == ":" and self._is_colon_python)

    def _fail(self) -> NoReturn:
        kind, text, start, _ = self._next
        if kind == "end":
            reason = "it ends too soon, as if a term or a closing bracket were missing"
        else:
            reason = f"{text!r} is out of place after {self._text[:start].strip()[-30:]!r}"
        if text == "$":
            reason += "; name the column alone, without its frame"
        elif self._text[: start + 1].endswith("::"):
            reason += "; name the function alone, without its package"
        elif kind in ("word", "number"):
            reason += "; put an operator between terms, and backticks around a name with spaces, as in `my x`"
        raise ValueError(f"the formula {self._text!r} cannot be read: {reason}")

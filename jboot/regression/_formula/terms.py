"""The algebra of terms (Wilkinson and Rogers 1973), with lme4's random terms."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import NamedTuple, NoReturn

from jboot.regression._formula import syntax
from jboot.regression._formula.syntax import Brackets, Chain, Name, Node, Number, Prefix, String
from jboot.regression._formula.variables import Variable, column_variable, read_variable
from jboot.regression._functions import MOST_PARAMETERS
from jboot.regression._named_columns import NamedColumns

Term = tuple[Variable, ...]
"""Variables that interact. The intercept has none."""
_TermSet = dict[frozenset[Variable], Term]
"""In order of first appearance, in which a:b and b:a are one term."""

_MOST_TERMS = 2 * MOST_PARAMETERS
"""On the way to the result, as some may yet be subtracted."""
_MOST_PRODUCTS = 100 * MOST_PARAMETERS
_TERM_OPERATORS = {"*", "/", ":", "%in%"}
_MIXED_FORM = "'y ~ x + (x | g)'"


class RandomTerm(NamedTuple):
    effects: tuple[Term, ...]
    groups: Term
    """The variables whose combinations are the levels."""
    is_correlated: bool


@dataclasses.dataclass(frozen=True)
class Formula:
    response: Variable
    fixed: tuple[Term, ...]
    offsets: tuple[Variable, ...]
    random: tuple[RandomTerm, ...]
    notes: tuple[str, ...]

    @property
    def predictors(self) -> list[Variable]:
        """The variables of the fixed part."""
        return list(dict.fromkeys(itertools.chain(*self.fixed, self.offsets)))

    @property
    def variables(self) -> list[Variable]:
        random = [term for part in self.random for term in (*part.effects, part.groups)]
        return list(dict.fromkeys(itertools.chain([self.response], self.predictors, *random)))


def read_formula(text: str, data: NamedColumns, *, is_mixed: bool) -> Formula:
    left, right = syntax.parse(text, data.positions)
    response = read_variable(left, data)
    expander = _Expander(text, data, response, is_mixed)
    fixed = expander.expand_side(right, is_fixed=True)
    if is_mixed and not expander.random:
        raise ValueError(
            f"{text!r} has no random term such as (1 | g); without one, use jb.regression.linear"
        )
    notes = []
    if (response,) in fixed:
        fixed = tuple(term for term in fixed if term != (response,))
        notes.append(f"The response {response.label} is on the right side too, where it is left out.")
    return Formula(response, fixed, tuple(expander.offsets), tuple(expander.random), tuple(notes))


class _Expander:
    def __init__(self, text: str, data: NamedColumns, response: Variable, is_mixed: bool) -> None:
        self._text, self._data, self._response, self._is_mixed = text, data, response, is_mixed
        self._has_intercept = True
        """As in R, the last 0 or 1 decides it, whatever brackets it is in."""
        self.offsets: dict[Variable, None] = {}
        self.random: list[RandomTerm] = []

    def expand_side(self, node: Node, *, is_fixed: bool) -> tuple[Term, ...]:
        """The terms in order of degree, from the intercept."""
        outside, self._has_intercept = self._has_intercept, True
        terms = [term for term in self._expand(node, is_added=is_fixed).values() if term]
        if self._has_intercept:
            terms.append(())
        self._has_intercept = outside
        if len(terms) > MOST_PARAMETERS:
            _refuse_size(node)
        return tuple(sorted(terms, key=len))

    def _expand(self, node: Node, *, is_added: bool = False, is_removed: bool = False) -> _TermSet:
        """`is_added` holds for what only plus signs join to the fixed part."""
        match node:
            case Brackets(opening="(", only_item=Chain() as bar) if bar.operators[0] in syntax.BARS:
                self._add_random(bar, is_added)
                return {}
            case Brackets(opening="(", only_item=Node() as inner):
                return self._expand(inner, is_added=is_added, is_removed=is_removed)
            case Chain(operators=("|",), operands=(Number(value=1), _)):  # y ~ 1 | g has only one reading
                self._add_random(node, is_added)
                return {}
            case Chain(operators=("|" | "||", *_)):
                self._refuse_bar(node)
            case Chain(operators=("+" | "-", *_)):
                return self._sum(
                    node, zip(("+", *node.operators), node.operands, strict=True), is_added, is_removed
                )
            case Prefix(operator="+" | "-"):
                return self._sum(node, [("+", node)], is_added, is_removed)
            case Chain(operators=("^" | "**",)):
                return self._power(node, is_removed)
            case Chain() if _TERM_OPERATORS.intersection(node.operators):
                return self._product(node, is_removed)
            case Number(value=0 | 1):
                self._has_intercept = bool(node.value) != is_removed
                return _collect([()] if node.value else [], node)
            case Number() | String():
                raise ValueError(
                    f"the formula has {node.text} as a term, where only 0 and 1 can stand; write arithmetic "
                    "inside I(), as in I(x / 2), and the name of a column bare or between backticks"
                )
            case Name(text="."):
                left = self._response.columns
                others = (name for name in self._data.positions if name not in left)
                return _collect(((column_variable(name, self._data),) for name in others), node)
        if is_added and (offset := syntax.find_argument(node, "offset")) is not None:
            self.offsets[read_variable(offset, self._data)] = None
            return {}
        return _collect([(read_variable(node, self._data),)], node)

    def _sum(
        self, node: Node, parts: Iterable[tuple[str, Node]], is_added: bool, is_removed: bool
    ) -> _TermSet:
        terms: _TermSet = {}
        for sign, part in parts:
            is_minus = sign == "-"
            while isinstance(part, Prefix) and part.operator in "+-":
                is_minus, part = is_minus != (part.operator == "-"), part.operand
            expanded = self._expand(
                part, is_added=is_added and not is_minus, is_removed=is_removed != is_minus
            )
            for key, term in expanded.items():
                if is_minus:
                    terms.pop(key, None)
                else:
                    terms.setdefault(key, term)
            if len(terms) > _MOST_TERMS:
                _refuse_size(node)
        return terms

    def _product(self, node: Chain, is_removed: bool) -> _TermSet:
        has_sign = any(isinstance(part, Prefix) and part.operator == "-" for part in node.operands)
        if has_sign or not _TERM_OPERATORS.issuperset(node.operators):
            raise ValueError(
                f"{node.text!r} mixes terms with arithmetic; for arithmetic, write I({node.text})"
            )
        had_intercept = self._has_intercept
        terms = self._expand(node.operands[0], is_removed=is_removed)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            left, right = [*terms.values()], [*self._expand(operand, is_removed=is_removed).values()]
            if operator == ":":
                combined = _interact(left, right, node)
                self._has_intercept &= had_intercept
            elif operator == "*":
                combined = itertools.chain(left, right, _interact(left, right, node))
            elif operator == "/":
                combined = itertools.chain(left, _interact([sum(left, ())], right, node))
            else:
                combined = _interact([sum(right, ())], left, node)
            terms = _collect(combined, node)
        return terms

    def _power(self, node: Chain, is_removed: bool) -> _TermSet:
        base, exponent = node.operands
        if not isinstance(exponent, Number) or exponent.value < 1 or exponent.value % 1:
            raise ValueError(
                f"among terms, a power crosses them and must be a whole number from 1, got {node.text!r}; "
                f"for arithmetic, write I({node.text})"
            )
        terms = self._expand(base, is_removed=is_removed)
        base_terms = list(terms.values())
        for _ in range(int(exponent.value) - 1):
            n_before = len(terms)
            terms = _collect(_interact(list(terms.values()), base_terms, node), node)
            if len(terms) == n_before:
                break
        return terms

    def _add_random(self, bar: Chain, is_added: bool) -> None:
        if not (self._is_mixed and is_added):
            self._refuse_bar(bar)
        if len(bar.operands) != 2:
            raise ValueError(f"a random term must have the form (x | g) or (x || g), got ({bar.text})")
        effects = self.expand_side(bar.operands[0], is_fixed=False)
        for groups in self._groupings(bar.operands[1]):
            self.random.append(RandomTerm(effects, tuple(dict.fromkeys(groups)), bar.operators == ("|",)))

    def _groupings(self, node: Node) -> list[Term]:
        match node:
            case Brackets(opening="(", only_item=Node() as inner):
                return self._groupings(inner)
            case Chain() if set(node.operators) in ({"/"}, {":"}):
                terms = self._groupings(node.operands[0])
                for operand in node.operands[1:]:
                    if node.operators[0] == "/":
                        terms += _interact(terms[-1:], self._groupings(operand), node)
                    else:
                        terms = list(_interact(terms, self._groupings(operand), node))
                return terms
            case Chain() | Prefix() | Number() | String():
                raise ValueError(
                    "the groups of a random term must be names of columns or calls such as factor(g), joined "
                    f"by : or / if several, got {node.text!r}; for crossed factors, write (1 | a) + (1 | b)"
                )
        return [(read_variable(node, self._data, as_labels=True),)]

    def _refuse_bar(self, bar: Node) -> NoReturn:
        if self._is_mixed:
            raise ValueError(
                f"each random term must stand alone in brackets, as in {_MIXED_FORM}, got {self._text!r}"
            )
        raise ValueError(
            f"({bar.text}) is a random term, which only jb.mixed.fit takes, as in {_MIXED_FORM}; "
            f"for a logical or, write I({bar.text})"
        )


def _interact(left: list[Term], right: list[Term], node: Node) -> Iterable[Term]:
    if len(left) * len(right) > _MOST_PRODUCTS:
        _refuse_size(node)
    return (one + other for one, other in itertools.product(left, right))


def _collect(terms: Iterable[Term], node: Node) -> _TermSet:
    distinct: _TermSet = {}
    for term in terms:
        if (key := frozenset(term)) not in distinct:
            distinct[key] = tuple(dict.fromkeys(term))
        if len(distinct) > _MOST_TERMS:
            _refuse_size(node)
    return distinct


def _refuse_size(node: Node) -> NoReturn:
    text = node.text if len(node.text) < 100 else f"{node.text[:100]}..."
    raise ValueError(
        f"{text!r} expands to too many terms, as the limit is {MOST_PARAMETERS:,} columns; name fewer "
        "variables, or keep interactions to a low order, as in (a + b + c)^2"
    )

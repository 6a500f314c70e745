"""Nodes from tokens, made as the parser recognises each rule of the grammar."""

import math
import re
from dataclasses import dataclass
from typing import Any

from covdsl.errors import CovdslError, Source, Span
from covdsl.syntax import tree
from covdsl.syntax.tree import Node

_RELATIONS = {"<": "<=", "≤": "<=", ">": ">=", "≥": ">="}
# R's order, from the tightest. A sign binds between ^ and the first of these.
_PRECEDENCE = ({":"}, {"%*%", "%x%"}, {"*", "/"}, {"+", "-"})


@dataclass(slots=True, eq=False)
class Token:
    """What Lark's parser needs of a token is its `type`."""

    type: str
    text: str
    source: Source
    start: int

    @property
    def span(self) -> Span:
        return Span(self.source, self.start, self.start + len(self.text))


class Rules:
    """Each method is the rule of that name in the grammar, and takes what the rule matched."""

    def start(self, statements: list[Node]) -> tuple[Node, ...]:
        return tuple(statements)

    def equation(self, parts: list[Any]) -> Node:
        relations = tuple(_RELATIONS.get(token.text, token.text) for token in parts[1::2])
        return tree.Equation(_around(parts), tuple(parts[::2]), relations)

    def structured(self, sides: list[Node]) -> Node:
        return tree.Structured(_around(sides), tuple(sides))

    def definition(self, sides: list[Node]) -> Node:
        return tree.Definition(_around(sides), _named(sides[0], ":="), sides[1])

    def assignment(self, sides: list[Node]) -> Node:
        target = _named(sides[0], "<-", tree.space_hint(_around(sides)))
        return tree.Assignment(_around(sides), target, sides[1])

    def help(self, parts: list[Token]) -> Node:
        topics = (self.name(parts[1:]),) if parts[1:] else ()
        function = tree.Name(parts[0].span, "help")
        return tree.Call(_around(parts), topics, function, (None,) * len(topics))

    def formula(self, parts: list[Any]) -> Node:
        parts = _signs_and_powers(parts)
        operators = {token.text for token in parts[1::2]}
        for level in _PRECEDENCE:
            if operators & level:
                parts = _chained(parts, level)
        return parts[0]

    def number(self, parts: list[Token]) -> Node:
        return _number(parts[0].text, parts[0].span)

    def string(self, parts: list[Token]) -> Node:
        return tree.String(parts[0].span, _unquoted(parts[0]))

    def name(self, parts: list[Token]) -> tree.Name:
        return tree.Name(parts[0].span, _unquoted(parts[0]))

    def call(self, parts: list[Any]) -> Node:
        keywords = tuple(keyword for keyword, _ in parts[2:-1])
        values = tuple(value for _, value in parts[2:-1])
        if twice := [key for key in keywords if key and keywords.count(key) > 1]:
            raise CovdslError(f"the argument {twice[0]} is given twice", _around(parts))
        return tree.Call(_around(parts), values, self.name(parts), keywords)

    def argument(self, parts: list[Any]) -> tuple[str | None, Node]:
        return (parts[0].text if len(parts) > 1 else None), parts[-1]

    def vector(self, parts: list[Any]) -> Node:
        return tree.Vector(_around(parts), tuple(parts[1:-1]))

    def plain_vector(self, parts: list[Token]) -> Node:
        return tree.Vector(parts[0].span, _row(parts[0]))

    def plain_index(self, parts: list[Any]) -> Node:
        return tree.Index(_around(parts), parts[0], _row(parts[1]))

    def bracketed(self, parts: list[Any]) -> Node:
        return tree.Bracketed(_around(parts), (parts[1],))

    def block(self, parts: list[Any]) -> Node:
        return tree.Block(_around(parts), parts[1])

    def index(self, parts: list[Any]) -> Node:
        return tree.Index(_around(parts), parts[0], tuple(parts[2:-1]))

    def slot(self, parts: list[Node]) -> Node | None:
        return parts[0] if parts else None

    def field(self, parts: list[Any]) -> Node:
        return tree.Field(_around(parts), parts[0], _unquoted(parts[1]))


def _around(parts: list[Any]) -> Span:
    return parts[0].span.to(parts[-1].span)


def _number(text: str, span: Span) -> Node:
    if (value := float(text)) == math.inf:
        raise CovdslError("this number is too large; the limit is 1e308", span)
    return tree.Number(span, value)


def _row(token: Token) -> tuple[Node, ...]:
    items, end = [], token.start
    for piece in token.text[1:-1].split(","):
        text, end = piece.lstrip(), end + 1 + len(piece)
        span = Span(token.source, end - len(text), end)
        items.append(_number(text, span) if text[0] in "0123456789." else tree.Name(span, text))
    return tuple(items)


def _signs_and_powers(parts: list[Any]) -> list[Any]:
    """Operands and operators in turn, once these two are applied. Both bind from the right."""
    waiting, done = list(parts), []
    while waiting:
        operand = waiting.pop()
        while waiting:
            if waiting[-1].text == "^":
                base, _ = waiting.pop(-2), waiting.pop()
                operand = tree.Chain(base.span.to(operand.span), (base, operand), ("^",))
            elif len(waiting) > 1 and isinstance(waiting[-2], Node):
                break
            elif (sign := waiting.pop()).text == "-":
                operand = tree.Negated(sign.span.to(operand.span), (operand,))
        done += [operand, waiting.pop()] if waiting else [operand]
    return done[::-1]


def _chained(parts: list[Any], level: set[str]) -> list[Any]:
    """Each run of these operators becomes one operand."""
    done, first = [], 0
    for end in range(1, len(parts) + 1, 2):
        if end < len(parts) and parts[end].text in level:
            continue
        run, first = parts[first:end], end + 1
        operators = tuple([token.text for token in run[1::2]])
        if operators[:2] == (":", ":"):
            raise CovdslError(
                "a range has two ends; for a step, write seq(from, to, by)", run[3].span
            )
        done.append(tree.Chain(_around(run), tuple(run[::2]), operators) if operators else run[0])
        done += parts[end:first]
    return done


def _named(target: Node, operator: str, hint: str = "") -> tree.Name:
    if not isinstance(target, tree.Name):
        raise CovdslError(f"only a plain name can stand before {operator}{hint}", target.span)
    return target


def _unquoted(token: Token) -> str:
    if token.type == "STRING":
        # Other backslashes stay, so that a Windows path reads as typed.
        escapes = {"n": "\n", "t": "\t"}
        return re.sub(r"""\\([\\"'nt])""", lambda m: escapes.get(m[1], m[1]), token.text[1:-1])
    return token.text[1:-1] if token.type == "QUOTED" else token.text

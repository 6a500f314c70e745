"""Errors and warnings, and the places in a spec that they point to."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack

from covdsl.words import printable, printable_lines, shortened, width

_CONTEXT = 60  # characters of a long line shown on either side of a mistake


@dataclass(frozen=True)
class Source:
    """The text of a spec and the name that messages give it."""

    text: str
    name: str = "<spec>"


@dataclass(unsafe_hash=True, slots=True)  # not frozen, which would treble the cost of making one
class Span:
    """The characters start <= i < end of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def marked(self) -> str:
        """The span's first line, with carets under the span."""
        line = self.source.text.split("\n")[self.line - 1].replace("\t", " ")
        first = self.column - 1
        last = min(first + self.end - self.start, first + 2 * _CONTEXT)
        before, inside = line[max(0, first - _CONTEXT) : first], line[first:last]
        before, inside, after = map(printable, (before, inside, line[last : last + _CONTEXT]))
        return f"  {before}{inside}{after}\n  {' ' * width(before)}{'^' * max(1, width(inside))}"


class CovdslError(Exception):
    """Any error that a user can cause. `span` is its place in a spec, if it has one."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.span = span

    def __str__(self) -> str:
        message = printable_lines(self.message)
        if (span := self.span) is None:
            return message
        return f"{span.source.name}:{span.line}:{span.column}: {message}\n{span.marked()}"

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback through covdsl's insides."""
        return [f"{type(self).__name__}: {self}"]


class Infeasible(CovdslError):
    """No positive definite matrices were found that satisfy the hypothesis."""


class NoMaximum(CovdslError):
    """The likelihood is unbounded, or the search for its maximum did not converge."""


class TooLarge(CovdslError):
    """A documented limit on size was met."""


class CovdslWarning(UserWarning):
    """Something that may make a result mean other than what the user thinks."""


def warn(message: str) -> None:
    """Attributed to the line of the user's program, however deep in covdsl it arose."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    inside = takewhile(re.compile(r"(covdsl|numpy|functools|contextlib)(\W|_|$)").match, modules)
    warnings.warn(printable(message), CovdslWarning, stacklevel=1 + len(list(inside)))


@dataclass(slots=True)
class located:
    """Gives this place to any error from the block that has none of its own."""

    span: Span | None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, CovdslError):
            error.span = error.span or self.span


def choice(argument: str, value: object, options: Iterable[str]) -> str:
    """The value, if it is one of the options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(f'"{option}"' for option in options)
        raise CovdslError(f"{argument} must be one of {listed}, not {shortened(repr(value))}")
    return value

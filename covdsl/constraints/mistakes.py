"""Hypotheses that would compile but are unlikely to mean what was intended."""

import re
from collections.abc import Iterator

from covdsl.constraints.hypothesis import LITERALS, Hypothesis
from covdsl.errors import CovdslError
from covdsl.likelihood.samples import Samples
from covdsl.syntax import tree
from covdsl.syntax.tree import Node
from covdsl.words import counted

_ON_MATRICES = ("cor", "sd", "inv", "det", "tr", "diag", "t")


def groups_of(samples: Samples) -> str:
    pairs = [f"{i} = {label}" for i, label in enumerate(samples.labels[:8], 1)]
    numbered = samples.labels == tuple(str(i + 1) for i in range(samples.k))
    listed = "" if numbered else f" ({', '.join(pairs)}{', ...' * (samples.k > 8)})"
    advice = "; to have more, give the column of labels as group" * (samples.k == 1 and numbered)
    return f"the data have {counted(samples.k, 'group')}{listed}{advice * bool(samples.rows)}"


def refuse_as_scalar(name: str, samples: Samples) -> None:
    """Names that are never meant as free scalars."""
    if name in LITERALS:
        raise CovdslError(f"{name} has no place in a hypothesis, which takes numbers")
    if not name.startswith(("Sigma", "Σ", "mu", "μ", "µ")):
        return
    if re.fullmatch(r"(Sigma|Σ|mu|μ|µ)_?0", name):
        raise CovdslError(
            f"{name} has no value, and groups count from 1; assign it before the hypothesis,"
            " or pass it in constants"
        )
    if match := re.fullmatch(r"(Sigma|Σ|mu|μ|µ)[_.](.+)", name):
        stem, suffix = match.groups()
        if suffix in samples.labels:
            raise CovdslError(f"write {stem}${tree.quoted(suffix)} for the group with that label")
        if suffix in ("j", "k", "g"):
            raise CovdslError(f"only _i runs over the groups; all are equal in {stem}_i = {stem}")


def refuse_slips(hypothesis: Hypothesis, k: int) -> None:
    """A new scalar that is spelt nearly like a moment, and used like one."""
    scalars = {name for name, structure in hypothesis.free_names().items() if structure is None}
    for statement in hypothesis.statements if scalars else ():
        for node in _exposed(statement):
            if isinstance(node, tree.Name) and node.name in scalars:
                refuse_slip(node, k)


def refuse_slip(node: tree.Name, k: int) -> None:
    if meant := _meant(node.name, k):
        raise CovdslError(f"{node.name} would be a new free name; did you mean {meant}?", node.span)


def _exposed(statement: Node) -> Iterator[Node]:
    """The parts of a statement that stand where a scalar seldom does."""
    if isinstance(statement, tree.Equation):
        yield from statement.items
    for node in statement.walk():
        if isinstance(node, tree.Index):
            yield node.target
        elif isinstance(node, tree.Call) and node.function.name in _ON_MATRICES:
            yield from node.items


def _meant(name: str, k: int) -> str | None:
    """The moment of these data from which the name differs by letter case or one slip."""
    match = re.fullmatch(r"(.+?)(_?([0-9]{1,9})|_i)?", name, re.DOTALL)
    assert match
    word, suffix = match[1].lower(), match[2] or ""
    if match[3] and not 1 <= int(match[3]) <= k:
        return None
    if word in ("mu", "μ"):
        return "mu" + suffix
    return "Sigma" + suffix if word == "σ" or _one_slip(word, "sigma") else None


def _one_slip(word: str, right: str) -> bool:
    """Equal but for one letter added, dropped or changed, or two neighbours swapped."""
    while word and right and word[0] == right[0]:
        word, right = word[1:], right[1:]
    swapped = word[1::-1] + word[2:]
    return right in (word, word[1:], swapped) or right[1:] in (word, word[1:])

"""Matching the arguments of a call to a function's parameters, as R does."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from covdsl.dispatch import Generic, keyword_hint
from covdsl.errors import CovdslError

# R's keywords that Python cannot spell, each before its usual abbreviations.
_IN_PYTHON = {"from": "from_", "na.rm": "na_rm"}
_IN_PYTHON |= dict.fromkeys(("length.out", "length", "len"), "length_out")

_signature = lru_cache(inspect.signature)


def spelt(name: str) -> str:
    """A parameter's name as a user writes it."""
    return next((keyword for keyword, own in _IN_PYTHON.items() if own == name), name)


def parameters(function: Callable[..., Any], structure: bool = False) -> list[inspect.Parameter]:
    """Those that a user writes: a structure's first is what stands before ~."""
    try:
        signature = (_signature if inspect.isfunction(function) else inspect.signature)(function)
    except (TypeError, ValueError):  # a plugin may offer a function written in C
        signature = inspect.signature(lambda *args, **kwargs: None)
    return list(signature.parameters.values())[structure:]


def parameters_for(function: Callable[..., Any], args: Sequence[Any]) -> list[inspect.Parameter]:
    """A generic's are those of the method that the first argument selects."""
    method = function.method_for(type(args[0])) if isinstance(function, Generic) and args else None
    return parameters(method or function)


def matched(
    name: str, takes: Sequence[inspect.Parameter], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> inspect.BoundArguments:
    """Arguments without a name take the places that those with one leave."""
    names = [parameter.name for parameter in takes]
    renamed = {key: own for key, own in _IN_PYTHON.items() if own in names and key not in names}
    if len(kwargs) > len(kwargs := {renamed.get(key, key): x for key, x in kwargs.items()}):
        raise CovdslError(f"{name}() is given one argument twice")
    left = [key for key in names if key not in kwargs]
    if all(x.kind is x.POSITIONAL_OR_KEYWORD for x in takes) and len(args) <= len(left):
        args, kwargs = (), {**dict(zip(left, args, strict=False)), **kwargs}
    try:
        return inspect.Signature(takes).bind(*args, **kwargs)
    except TypeError as mismatch:
        strange = [key for key in kwargs if key not in names]
        cause = f"there is no argument {strange[0]}" if strange else str(mismatch)
        names = list(map(spelt, names))
        hint = keyword_hint(strange[0], names) if strange else ""
        raise CovdslError(f"{name}({', '.join(names)}): {cause}{hint}") from None

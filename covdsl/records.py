"""Classes that only hold values, and attributes that are worked out when first read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

Class = TypeVar("Class")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[Class]) -> type[Class]:
    """An internal dataclass, compared by identity, which the type checker keeps frozen.

    Methods that would freeze it at run time slow both start-up and the making of each instance.
    """
    return dataclass(eq=False, repr=False)(cls)


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As in functools, but without the lock that makes it slow before Python 3.12."""

        def __init__(self, method: Callable[[Any], Any]) -> None:
            self.method, self.name, self.__doc__ = method, method.__name__, method.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            instance.__dict__[self.name] = value = self.method(instance)
            return value

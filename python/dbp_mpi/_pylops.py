"""What lets PyLops take an `Operator` as one of its own, although this package never imports it.

Importing PyLops is slow, and it may be absent, so `Operator` cannot inherit from its class.
"""

import sys
from collections.abc import Callable
from typing import Any


def as_pylops(operator: Any) -> Any:
    """Returns a PyLops operator with the same products, or None if PyLops is not yet imported."""
    wrap = getattr(sys.modules.get("pylops"), "FunctionOperator", None)
    if wrap is None:
        return None
    return wrap(operator.matvec, operator.rmatvec, *operator.shape, dtype=operator.dtype)


def left_to_pylops(name: str) -> Callable[..., Any]:
    """Makes an arithmetic method that calls PyLops' method of this name."""

    def method(self: Any, *operands: Any) -> Any:
        wrapped = as_pylops(self)
        if wrapped is None:
            raise TypeError(f"write this as one expression, or import pylops to combine {self!r}")
        return getattr(wrapped, name)(*operands)

    return method


class PyLopsInterface:
    """Once the program has imported PyLops, a subclass passes for a `pylops.LinearOperator`.

    The subclass provides `shape`, `dtype`, `matvec` and `rmatvec`. PyLops provides the rest.
    """

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # `isinstance` reads this attribute before it answers. So registering here is in time even
        # if PyLops was imported after the operator was made.
        base = getattr(sys.modules.get("pylops"), "LinearOperator", None)
        if base is not None:
            base.register(type(self))
        return type(self)

    def __getattr__(self, name: str) -> Any:
        wrapped = None if name.startswith("__") else as_pylops(self)
        if wrapped is None or not hasattr(wrapped, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(wrapped, name)

    # Python looks for these on the class, and never asks `__getattr__`.
    __add__ = left_to_pylops("__add__")
    __sub__ = left_to_pylops("__sub__")
    __neg__ = left_to_pylops("__neg__")
    __mul__ = left_to_pylops("__mul__")
    __rmul__ = left_to_pylops("__rmul__")
    __truediv__ = left_to_pylops("__truediv__")
    __pow__ = left_to_pylops("__pow__")

"""A `NamedTuple` that behaves as typing's does, and is defined several times as fast.

typing compiles a constructor for each class. Each end of a run defines about a hundred before it
can begin, so here classes with as many fields share one compilation.
"""

from collections import namedtuple
from collections.abc import Iterable
from functools import cache
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, Self

_getter: Any = type(vars(namedtuple("Sample", "field"))["field"])  # reads a place of a tuple


class _Methods(tuple[Any, ...]):
    __slots__ = ()
    _fields: ClassVar[tuple[str, ...]]
    _places: ClassVar[dict[str, int]]

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Self:
        return cls(*values)

    def _replace(self, /, **changes: Any) -> Self:
        values = list(self)
        try:
            for field in changes:
                values[self._places[field]] = changes[field]
        except KeyError:
            raise ValueError(f"{type(self).__name__} has no field {field!r}") from None
        return tuple.__new__(type(self), values)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map('{}={!r}'.format, self._fields, self))})"


@cache
def _constructor(size: int) -> Any:
    fields = "".join(f"field{place}, " for place in range(size))
    return eval(f"lambda cls, {fields}: new(cls, ({fields}))", {"new": tuple.__new__})


class _Maker(type):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
        if not bases:
            return super().__new__(cls, name, bases, body)
        # From 3.14 on, only a class can tell the annotations.
        fields = tuple(body.get("__annotations__") or type(name, (), body).__annotations__)
        template = _constructor(len(fields))
        code = template.__code__.replace(co_varnames=("_cls", *fields))
        defaults = tuple(body[field] for field in fields if field in body)
        constructor = FunctionType(code, template.__globals__, name, defaults)
        places = {field: place for place, field in enumerate(fields)}
        getters = {field: _getter(place, None) for field, place in places.items()}
        members = {"__new__": constructor, "_fields": fields, "__match_args__": fields}
        return type(
            name, (_Methods,), body | getters | members | {"__slots__": (), "_places": places}
        )


if TYPE_CHECKING:
    from typing import NamedTuple as NamedTuple
else:

    class NamedTuple(metaclass=_Maker):
        pass

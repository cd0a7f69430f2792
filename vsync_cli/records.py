"""Records with named fields and defaults, like dataclasses that take only keywords.

Dataclasses take as long to load and define as a round trip takes, at both ends of each run.
"""

from typing import Any, Self, dataclass_transform


class _Fields:
    """Each annotated name is a field. A default that is a list, a dict or a record is copied."""

    def __init__(self, **given: Any) -> None:
        kinds = reversed(type(self).__mro__[:-1])
        fields = {name: None for kind in kinds for name in kind.__annotations__}
        if unknown := given.keys() - fields.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        for name in fields:
            default = getattr(type(self), name)
            fresh = default.copy() if isinstance(default, list | dict) else default
            fresh = default.replace() if isinstance(default, _Fields) else fresh
            vars(self)[name] = given.get(name, fresh)

    def replace(self, **changes: Any) -> Self:
        """Return a copy in which some fields differ."""
        return type(self)(**vars(self) | changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({fields})"


@dataclass_transform(kw_only_default=True)
class Record(_Fields):
    pass


@dataclass_transform(kw_only_default=True, frozen_default=True)
class FrozenRecord(_Fields):
    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed. Use its `replace`.")

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

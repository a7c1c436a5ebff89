"""Records as the core reads and writes them. Both sides name each field, and none may be left over.

Settings go in as lines of text, which src/Epsf.Abi/Settings.cs describes. Results come back as
named arrays, from src/Epsf.Abi/Report.cs. A record here is a frozen dataclass.
"""

from __future__ import annotations

import dataclasses
import functools
import typing
from collections.abc import Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np

from epsf_net._base.types import Array, Integers, Mask


class Record(Protocol):
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]


Setting: TypeAlias = (
    "float | str | Array | Integers | Sequence[float] | Record | Sequence[Record] | None"
)
Settings: TypeAlias = "Record | Mapping[str, Setting]"

_Record = TypeVar("_Record", bound=Record)
_ELEMENT_TYPES = {Array: float, Integers: int, Mask: bool}


class BadCallError(RuntimeError):
    """The package and its core disagree about a call. That is a bug of ours."""

    def __init__(self, fault: str) -> None:
        super().__init__(f"epsf-net called its core wrongly. Please report this.\n{fault}")


def encode(settings: Settings) -> bytes:
    return "\n".join(_lines("", settings)).encode()


def _lines(prefix: str, settings: Settings) -> Iterator[str]:
    fields = settings if isinstance(settings, Mapping) else vars(settings)
    for name, value in fields.items():
        if _is_record(value):
            yield from _lines(f"{prefix}{name}.", value)
        elif _is_list_of_records(value):
            yield f"{prefix}{name} {len(value)}"
            for number, item in enumerate(value):
                yield from _lines(f"{prefix}{name}.{number}.", item)
        else:
            yield f"{prefix}{name} {_words(value)}"


def _is_record(value: Setting) -> typing.TypeGuard[Record]:
    return hasattr(value, "__dataclass_fields__")


def _is_list_of_records(value: Setting) -> typing.TypeGuard[Sequence[Record]]:
    return isinstance(value, (list, tuple)) and len(value) > 0 and _is_record(value[0])


def _words(value: Setting) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, (int, float)):
        # Flags and enums are whole numbers too.
        return repr(float(value))
    return " ".join(map(repr, np.asarray(value, dtype=float).ravel().tolist()))


class Results:
    """What the core has sent in one call, and has not yet been taken."""

    def __init__(self) -> None:
        self.values: dict[str, Array | str] = {}

    def take(self, kind: type[_Record]) -> _Record:
        """Fill a record with all the results."""
        record = self._record(kind, "")
        self._require_all_taken()
        return record

    def take_array(self, name: str) -> Array:
        """Take the only result. A number is an array with no axes."""
        array = np.asarray(self._pop(name), dtype=float)
        self._require_all_taken()
        return array

    def _record(self, kind: type[_Record], prefix: str) -> _Record:
        hints = _field_types(kind)
        return kind(**{name: self._field(hint, prefix + name) for name, hint in hints.items()})

    def _field(self, hint: Any, name: str) -> Any:
        """A field's value, as its annotation asks."""
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin in (typing.Union, UnionType):
            (kind,) = set(arguments) - {NoneType}
            return self._field(kind, name) if self._has(name) else None
        if origin is list:
            items: list[Any] = []
            while self._has(f"{name}.{len(items)}"):
                items.append(self._field(arguments[0], f"{name}.{len(items)}"))
            return items
        if hint in _ELEMENT_TYPES:
            return np.asarray(self._pop(name), dtype=_ELEMENT_TYPES[hint])
        if hasattr(hint, "__dataclass_fields__"):
            return self._record(hint, f"{name}.")
        value = np.asarray(self._pop(name)).item()
        return hint(int(value) if issubclass(hint, int) else value)

    def _has(self, name: str) -> bool:
        return name in self.values or any(key.startswith(f"{name}.") for key in self.values)

    def _pop(self, name: str) -> Array | str:
        if name not in self.values:
            raise BadCallError(f"The result {name} is missing.")
        return self.values.pop(name)

    def _require_all_taken(self) -> None:
        if self.values:
            raise BadCallError(f"These results were not read: {', '.join(self.values)}.")


_field_types = functools.cache(typing.get_type_hints)

"""The dataclasses that state a problem, to and from plain JSON values."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any, ClassVar

from wdnrel.errors import InputError

_LONG, _AS_BEFORE = 20, {"as": "before"}


class Spec:
    """A dataclass that can be saved. Class and field names are part of the saved format."""

    _kinds: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Spec._kinds[cls.__name__] = cls

    def _set(self, **fields: Any) -> None:
        """Store checked values on a frozen dataclass."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def added(default: Any) -> Any:
    """A keyword-only field that is saved only if given, so that earlier releases open the rest."""
    return dataclasses.field(default=default, kw_only=True, metadata={"added": True})


def to_json(value: Any, brief: bool = False, before: Any = None) -> Any:
    """Plain values for a Spec, or for lists and dicts that hold some.

    A `brief` form leaves out what was not given, so it is the same after a release adds a field.
    In a list, a long dict that the item `before` has too is not written again: a thousand fires
    may share the limits of ten thousand junctions.
    """
    if isinstance(value, Spec) and dataclasses.is_dataclass(value):
        fields = {}
        for field in dataclasses.fields(value):
            given, usual = getattr(value, field.name), field.metadata.get("was", field.default)
            if _is_long(given) and _is_same(given, getattr(before, field.name, None)):
                fields[field.name] = _AS_BEFORE
            elif not (brief or "added" in field.metadata) or given not in (None, usual):
                fields[field.name] = to_json(given, brief)
        return {"kind": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        kept = [key for key in value if not (brief and value[key] is None)]
        return {"items": {key: to_json(value[key], brief) for key in kept}}
    if isinstance(value, list | tuple):
        return [to_json(item, brief, last) for last, item in itertools.pairwise([None, *value])]
    return value


def _is_long(value: Any) -> bool:
    return isinstance(value, dict) and len(value) > _LONG


def _is_same(value: dict, other: Any) -> bool:
    return value is other or (value == other and list(value) == list(other))


def from_json(value: Any, before: Any = None) -> Any:
    """The inverse of `to_json`. It builds nothing but Specs, whose own checks run."""
    if isinstance(value, list):
        items: list[Any] = []
        for item in value:
            items.append(from_json(item, items[-1] if items else None))
        return items
    if not isinstance(value, dict):
        return value
    if "items" in value:
        return {key: from_json(item) for key, item in value["items"].items()}
    if value["kind"] not in Spec._kinds:
        raise InputError(f"This version of wdnrel has no {value['kind']}; upgrade it.")
    fields = {
        name: getattr(before, name) if item == _AS_BEFORE else from_json(item)
        for name, item in value["fields"].items()
    }
    return Spec._kinds[value["kind"]](**fields)


def digest(value: Any) -> str:
    """The SHA-256 of the brief form, as JSON with sorted keys and nothing left "as before"."""
    total = hashlib.sha256()
    for piece in _pieces(to_json(value, brief=True), {}):
        total.update(piece.encode())
    return total.hexdigest()


def _pieces(plain: Any, written: dict[str, str]) -> Iterator[str]:
    """`written` has the text of each field of the last Spec in this list."""
    if isinstance(plain, list) and any(isinstance(item, list | dict) for item in plain):
        own: dict[str, str] = {}
        for at, item in enumerate(plain):
            yield ", " if at else "["
            yield from _pieces(item, own)
        yield "]"
    elif isinstance(plain, dict) and "fields" in plain:
        texts = {
            name: written[name] if item == _AS_BEFORE else "".join(_pieces(item, {}))
            for name, item in sorted(plain["fields"].items())
        }
        written |= texts
        fields = ", ".join(f"{json.dumps(name)}: {text}" for name, text in texts.items())
        yield f'{{"fields": {{{fields}}}, "kind": {json.dumps(plain["kind"])}}}'
    elif isinstance(plain, dict):
        yield '{"items": {'
        for at, (key, item) in enumerate(sorted(plain["items"].items())):
            yield ", " * bool(at) + json.dumps({key: 0})[1:-2]
            yield from _pieces(item, {})
        yield "}}"
    else:
        yield json.dumps(plain)

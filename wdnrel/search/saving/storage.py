"""Versioned JSON files, for results and checkpoints."""

from __future__ import annotations

import base64
import hashlib
import json
import math
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.support.files import write_whole
from wdnrel.support.reading import decode, read_bytes

FORMAT_VERSION = 3
_LARGEST_FILE = 2 << 30
_ARRAY_TYPES = "biuf"


def _first_rules(kind: str, content: Any) -> Any:
    """Version 3 judges more by default. A result keeps the rules that it was found under."""
    if kind == "checkpoint":  # only its designs, counts and history are read; see `checkpoint`
        return content
    details = (each.get("problem") for each in content["details"].values())
    for problem in filter(None, [content["problem"], *details]):
        problem["first_rules"] = True
        _leave_recovery_unsaid(problem["loadings"])
    return content


def _leave_recovery_unsaid(saved: Any) -> None:
    """False was the default, and is now a choice."""
    if isinstance(saved, dict) and saved.get("tank_recovery") is False:
        saved["tank_recovery"] = None
    if isinstance(saved, dict | list):
        for each in saved.values() if isinstance(saved, dict) else saved:
            _leave_recovery_unsaid(each)


# For each old version that needs one, a function from (kind, content) to the next one's content.
_MIGRATIONS: dict[int, Callable[[str, Any], Any]] = {2: _first_rules}


def _plain(value: Any) -> Any:
    """Strict JSON has no arrays of bytes, no infinity, no NaN and no keys but strings."""
    if isinstance(value, np.ndarray):
        array = np.ascontiguousarray(value, dtype=value.dtype.newbyteorder("<"))
        assert array.dtype.kind in _ARRAY_TYPES
        data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        return {"$array": array.dtype.str, "shape": list(value.shape), "zlib": data}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {"$pairs": _plain(list(value.items()))}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return (
        {"$float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
    )


def _revived(value: Any) -> Any:
    if isinstance(value, list):
        return [_revived(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$pairs" in value:
        pairs = _revived(value["$pairs"])
        return {tuple(key) if isinstance(key, list) else key: item for key, item in pairs}
    if isinstance(value.get("$float"), str):
        return float(value["$float"])
    if isinstance(value.get("$array"), str):
        data = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), _LARGEST_FILE)
        return np.frombuffer(data, dtype=value["$array"]).reshape(value["shape"]).copy()
    return {key: _revived(item) for key, item in value.items()}


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(path: str | os.PathLike[str], kind: str, content: Any, protect: Path | None) -> None:
    """Write a "result" or a "checkpoint" in one step."""
    plain = _plain(content)
    document = {"format": f"wdnrel {kind}", "version": FORMAT_VERSION, "sha256": _checksum(plain)}
    write_whole(path, json.dumps(document | {"content": plain}, allow_nan=False).encode(), protect)


def load(path: str | os.PathLike[str], kind: str, cure: str) -> Any:
    """Read what `save` wrote, in this release or an earlier one."""
    raw = read_bytes(path, f"a wdnrel {kind}", _LARGEST_FILE)
    try:
        document = json.loads(decode(raw, str(path))[0])
        found, version = str(document["format"]), int(document["version"])
        if found == f"wdnrel {kind}" and 1 <= version <= FORMAT_VERSION:
            if document["sha256"] != _checksum(document["content"]):
                raise ValueError
            content = _revived(document["content"])
            for old in sorted(_MIGRATIONS.keys() - range(version)):
                content = _MIGRATIONS[old](kind, content)
            return content
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, zlib.error):
        fault = f"is damaged, has been edited, or is not a wdnrel {kind}"
        raise InputError(f"{path} {fault}. {cure}") from None
    if found != f"wdnrel {kind}":
        raise InputError(f"{path} holds a {found[:40]!r}, not a wdnrel {kind}. {cure}")
    raise InputError(f"{path} has format version {version}; upgrade wdnrel to open it.")

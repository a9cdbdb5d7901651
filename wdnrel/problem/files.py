"""Write a file whole or not at all."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

from wdnrel.errors import InputError


def output_path(path: str | os.PathLike[str], protect: Path | None = None) -> Path:
    """Check that a file can go at `path`, and that it is not the input file `protect`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file to write, not {path!r}.")
    target = Path(path).expanduser()
    if protect is not None and protect.exists() and target.exists() and target.samefile(protect):
        raise InputError(f"{target} is the input file; choose another name, so that it is kept.")
    if target.is_dir():
        raise InputError(f"{target} is a folder; add a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}; create it.")
    return target


def write_whole(path: str | os.PathLike[str], content: bytes, protect: Path | None = None) -> None:
    """Replace `path` in one step, so that a crash leaves either the old file or the new."""
    target = output_path(path, protect).resolve()
    partial = target.with_name(f".wdnrel-{secrets.token_hex(6)}.part")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        if partial.exists():
            partial.unlink()

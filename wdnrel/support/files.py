"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from wdnrel.errors import InputError


def output_path(path: str | os.PathLike[str], protect: Path | None = None) -> Path:
    """Check that a file can go at `path`, and that it is not the input file `protect`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file to write, not {path!r}.")
    target = Path(os.path.expanduser(path))
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder; add a file name.")
    if os.path.exists(target):
        if protect is not None and os.path.exists(protect) and target.samefile(protect):
            raise InputError(f"{target} is the input file; choose another name, so it is kept.")
        if not target.is_file():
            raise InputError(f"{target} is not an ordinary file; choose another name.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}; create it.")
    return target


def refuse_suffixes(path: Path, misleading: tuple[str, ...], right: str) -> None:
    """Under the name of another format, the file would not open."""
    if path.suffix.lower() in misleading:
        raise InputError(
            f"{path}: this writes {right[1:].upper()} only. Name it {path.stem}{right}, then open "
            f"it and save it as {path.suffix} from there."
        )


def _partial_prefix(target: Path) -> str:
    return f".wdnrel-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:8]}-"


def write_whole(path: str | os.PathLike[str], content: bytes, protect: Path | None = None) -> None:
    """Replace `path` in one step, so that a crash leaves either the old file or the new."""
    target = Path(os.path.realpath(output_path(path, protect)))
    try:
        # A temporary file would be private; one in a temporary folder gets the usual permissions.
        with tempfile.TemporaryDirectory(".part", _partial_prefix(target), target.parent) as folder:
            with open(partial := Path(folder, "new"), "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(target, partial)
            os.replace(partial, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def remove_partials(path: Path) -> None:
    """Delete what a process left behind that was killed while it wrote `path`."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f"{_partial_prefix(target)}*.part"):
        shutil.rmtree(partial, ignore_errors=True)

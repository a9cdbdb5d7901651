"""Where the benchmark networks lie."""

from __future__ import annotations

from pathlib import Path

from wdnrel.hydraulics.library import epyt_folder

_PACKAGE = Path(__file__).parent.parent


def own_inp(name: str) -> Path:
    """A file of data/inp, which a wheel carries inside the package."""
    installed = _PACKAGE / "data" / "inp" / name
    return installed if installed.exists() else _PACKAGE.parent / "data" / "inp" / name


def epyt_inp(name: str, collection: str = "asce-tf-wdst") -> Path:
    """A file that EPyT ships."""
    return epyt_folder() / "networks" / collection / name

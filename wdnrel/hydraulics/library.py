"""Find and load the EPANET library that EPyT ships."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
import os
import sys
from pathlib import Path

from wdnrel.errors import WdnrelError

_OLDEST_VERSION = 20300  # bulk reads and control switches came with 2.3
_SHIPPED = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
_CURE = (
    "EPyT has no build for Linux on ARM or for Intel Macs. Build EPANET 2.3 or later and set the "
    "environment variable WDNREL_EPANET to the path of its shared library."
)


def epyt_folder() -> Path:
    """Where EPyT is installed, found without the cost of importing it."""
    spec = importlib.util.find_spec("epyt")
    if spec is None or spec.origin is None:
        raise WdnrelError("The package epyt is missing; install it with `pip install epyt`.")
    return Path(spec.origin).parent


@functools.cache
def library() -> ctypes.CDLL:
    """The loaded toolkit."""
    path = os.environ.get("WDNREL_EPANET") or str(
        epyt_folder() / "libraries" / _SHIPPED.get(sys.platform, "glnx/libepanet2.so")
    )
    try:
        loaded = ctypes.CDLL(path)
        version = _version_of(loaded)
    except (OSError, AttributeError) as error:
        raise WdnrelError(f"Cannot load EPANET from {path}: {error}. {_CURE}") from None
    if version < _OLDEST_VERSION:
        raise WdnrelError(f"The EPANET at {path} is older than 2.3. {_CURE}")
    return loaded


def _version_of(loaded: ctypes.CDLL) -> int:
    version = ctypes.c_int()
    loaded.EN_getversion(ctypes.byref(version))
    return version.value


def epanet_version() -> str:
    """Such as "2.3.5"."""
    version = _version_of(library())
    return f"{version // 10000}.{version // 100 % 100}.{version % 100}"


def address(function: str) -> int:
    """Where a toolkit function lives, for compiled code to call."""
    return ctypes.cast(getattr(library(), function), ctypes.c_void_p).value or 0


def error_text(code: int) -> str:
    """EPANET's own words for an error code."""
    text = ctypes.create_string_buffer(256)
    library().EN_geterror(code, text, 255)
    return text.value.decode("latin-1") or f"Error {code}"

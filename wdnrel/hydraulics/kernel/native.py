"""Call EPANET's functions from Numba by address, which keeps compiled code cacheable."""

from __future__ import annotations

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from wdnrel._version import __version__
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.library import address

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_PASSED_AS_THEY_ARE = (numba.types.float64, numba.types.uint64)
_compiling = event.TimingListener()
event.register("numba:compile", _compiling)


class Toolkit(NamedTuple):
    """A project's handle and the addresses of the functions that the compiled loop calls."""

    project: tuple[int, int]  # the handle, and the address at which `call` notes a refusal
    initH: int
    runH: int
    nextH: int
    openH: int
    closeH: int
    getnodevalues: int
    getlinkvalues: int
    getnodevalue: int
    getlinkvalue: int
    getstatistic: int
    getoption: int
    setoption: int
    setnodevalue: int
    setlinkvalue: int
    setlinktype: int
    setbasedemand: int
    settankdata: int
    setpatternvalue: int
    setcontrol: int
    setcontrolenabled: int
    setthenaction: int
    setelseaction: int
    setpremisevalue: int
    settimeparam: int


def toolkit(handle: int, refusal: np.ndarray) -> Toolkit:
    """The toolkit as one project sees it.

    `refusal` is three 64-bit integers, which must outlive it. They receive the code, the
    function's address and the first argument of the first `call` that fails.
    """
    functions = (address("EN_" + name) for name in Toolkit._fields[1:])
    return Toolkit((handle, refusal.ctypes.data), *functions)


@functools.cache
def _stamp(folder: Path) -> str:
    """A digest of the release, and of the sources that a folder's machine code is made from:
    the shared constants, and its own files that import from the kernel."""
    constants = [
        Path(codes.__file__).with_stem(name) for name in ("codes", "findings", "parameters")
    ]
    beside = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    sources = [*map(Path.read_bytes, constants), *(text for text in beside if b"kernel" in text)]
    return hashlib.sha256(b"".join([__version__.encode(), *sources])).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile without the GIL or reference counts, so the function may not allocate."""
    # Numba names its cache after the function, and would notice changes to that one file only.
    function.__qualname__ += "_" + _stamp(Path(inspect.getfile(function)).parent)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def inner(function: Function, **more: Any) -> Function:
    """As `compiled`, for what only compiled code calls; a way in from Python is slow to build."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **more)(function)


def inlined(function: Function) -> Function:
    """As `inner`, for what is so brief that passing it tuples of arrays would take longer."""
    return inner(function, forceinline=True)


def entry_point(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A `compiled` function for arguments of just these types, which it no longer checks.

    Numba takes longer to find the types of a hundred arrays than EPANET to solve a small network.
    """
    direct: Callable[..., Any] = function.compile(tuple(map(numba.typeof, arguments)))
    return direct


def seconds_compiling() -> float:
    """How long this process has spent compiling, which is none once Numba's cache is filled."""
    return _compiling.duration if _compiling.done else 0.0


def _emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = ir.IntType(8).as_pointer()
    passed = [builder.inttoptr(builder.extract_value(values[1], 0), pointer)]
    for position, kind in enumerate(signature.args[2]):
        value = builder.extract_value(values[2], position)
        if isinstance(kind, numba.types.Array):
            data = context.make_array(kind)(context, builder, value).data
            passed.append(builder.bitcast(data, pointer))
        else:
            target = kind if kind in _PASSED_AS_THEY_ARE else numba.types.int32
            passed.append(context.cast(builder, value, kind, target))
    prototype = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
    return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)


def _emit_checked(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    code, word = _emit(context, builder, signature, values), ir.IntType(64)
    with builder.if_then(builder.icmp_signed(">", code, code.type(codes.FIRST_ERROR)), False):
        refusal = builder.inttoptr(builder.extract_value(values[1], 1), word.as_pointer())
        first = word(0)
        if len(kinds := signature.args[2]) and isinstance(kinds[0], numba.types.Integer):
            first = builder.extract_value(values[2], 0)
            first = context.cast(builder, first, kinds[0], numba.types.int64)
        with builder.if_then(builder.icmp_signed("==", builder.load(refusal), word(0))):
            for at, value in enumerate((builder.sext(code, word), values[0], first)):
                builder.store(value, builder.gep(refusal, [word(at)]))
    return context.get_dummy_value()


@intrinsic
def _attempt(context: Any, function: Any, project: Any, arguments: Any) -> Any:
    return numba.types.int32(function, project, arguments), _emit


@intrinsic
def _call(context: Any, function: Any, project: Any, arguments: Any) -> Any:
    return numba.types.none(function, project, arguments), _emit_checked


# call(address, project, (arguments...)): np.uint64 goes as long, other integers as int, floats as
# double, and arrays as pointers. An error is noted for Python to raise; see `toolkit`.
call: Callable[[int, tuple[int, int], tuple[Any, ...]], None] = _call  # type: ignore[assignment]
# The same, for a caller that acts on the code.
attempt: Callable[[int, tuple[int, int], tuple[Any, ...]], int] = _attempt  # type: ignore[assignment]

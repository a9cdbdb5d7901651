"""The ``wdnrel`` command: a thin layer over the public interface."""

from __future__ import annotations

import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

import wdnrel as wr
from wdnrel.cli.arguments import parser
from wdnrel.cli.messages import say

_ERROR, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def _load_commands() -> ModuleType:
    """Ctrl-C ends the process here, since compiled modules turn it into errors of their own."""

    def leave(*_: object) -> NoReturn:
        say("error", "interrupted.")
        sys.stderr.flush()
        os._exit(_INTERRUPTED)

    ours = threading.current_thread() is threading.main_thread()
    ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, leave)
    try:
        importlib.import_module("wdnrel._public")
        return importlib.import_module("wdnrel.cli.commands")
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 for no feasible design, or 2 for an error."""
    commands = _load_commands()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids may not fit the console's code page
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            given = parser().parse_args(arguments)
            status = commands.COMMANDS[given.command](given)
            sys.stdout.flush()
            return status
        except BrokenPipeError:  # the reader has seen enough, as with `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except (wr.WdnrelError, OSError) as error:
            say("error", error)
            return _ERROR
        except KeyboardInterrupt:
            say("error", "interrupted.")
            return _INTERRUPTED

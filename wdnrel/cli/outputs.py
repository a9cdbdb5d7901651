"""The folder of results, which holds the files of one run."""

from __future__ import annotations

import argparse
import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import wdnrel as wr
from wdnrel.cli.messages import say
from wdnrel.support.files import output_path


class Outputs:
    """The files in --out, by their endings. Those given are checked now, before any long search."""

    def __init__(self, given: argparse.Namespace, *endings: str) -> None:
        self._folder = folder = given.out.expanduser()
        self._stem, flags = given.network.stem, vars(given).items()
        self._inputs = [v.expanduser() for k, v in flags if isinstance(v, Path) and k != "out"]
        self.wrote: list[str] = []  # a line to print for each file
        for source in self._inputs:
            if folder.resolve() in (source.parent.resolve(), source.resolve().parent):
                raise wr.InputError(
                    f"--out {given.out} holds the input {source.name}. Give the results a folder "
                    f"of their own, such as {given.out / 'results'}."
                )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise wr.InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise wr.InputError(f"Cannot write in {folder}; choose another --out.")
        for ending in endings:
            self.path(ending)

    def path(self, ending: str) -> Path:
        path = self._folder / f"{self._stem}-{ending}"
        for source in self._inputs:
            output_path(path, protect=source)
        return path

    def earlier(self, ending: str) -> str:
        """For a run that has failed: a remark, if this file could be taken for its own."""
        return f" {self.path(ending)} is from an earlier run." * self.path(ending).exists()

    @contextlib.contextmanager
    def together(self, outdated: Iterable[str] = ()) -> Iterator[Callable[[str], Path]]:
        """Says where to draft each file. Only when all are written do they replace the old ones,
        and are the `outdated` removed."""
        drafts, paths = Path(tempfile.mkdtemp(prefix="unfinished-", dir=self._folder)), []

        def draft(ending: str) -> Path:
            paths.append(self.path(ending))
            return drafts / paths[-1].name

        try:
            yield draft
            for path in {*map(self.path, outdated)} - {*paths}:
                path.unlink(missing_ok=True)
            for path in paths:
                with contextlib.suppress(OSError):  # a private file stays private
                    shutil.copymode(path, drafts / path.name)
                shutil.move(drafts / path.name, path.resolve())
                self.wrote.append(f"Wrote {path}")
        finally:
            if any(drafts.iterdir()):  # which may have taken hours to find
                say("warning", f"This run's files are not complete; those written are in {drafts}")
            else:
                drafts.rmdir()

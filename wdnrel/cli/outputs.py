"""The folder of results, which holds the files of one run."""

from __future__ import annotations

import argparse
import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import wdnrel as wr
from wdnrel.cli.messages import say


def outputs_of(given: argparse.Namespace, *endings: str) -> dict[str, Path]:
    """Make the folder and check each file's path, before any long search."""
    from wdnrel.support.files import output_path

    folder = given.out.expanduser()
    inputs = [v.expanduser() for k, v in vars(given).items() if isinstance(v, Path) and k != "out"]
    for source in inputs:
        if folder.resolve() in (source.parent.resolve(), source.resolve().parent):
            raise wr.InputError(
                f"--out {given.out} holds the input {source.name}. Give the results a folder of "
                f"their own, such as {given.out / 'results'}."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise wr.InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise wr.InputError(f"Cannot write in {folder}; choose another --out.")
    paths = {ending: folder / f"{given.network.stem}-{ending}" for ending in endings}
    for path in paths.values():
        for source in inputs:
            output_path(path, protect=source)
    return paths


@contextlib.contextmanager
def together(paths: dict[str, Path], outdated: Iterable[Path] = ()) -> Iterator[dict[str, Path]]:
    """Where to write each of `paths`. Only when all are written do they replace the old files."""
    folder = next(iter(paths.values())).parent
    drafts = Path(tempfile.mkdtemp(prefix="unfinished-", dir=folder))
    try:
        yield {ending: drafts / path.name for ending, path in paths.items()}
        for path in outdated:
            path.unlink(missing_ok=True)
        for path in paths.values():
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(path, drafts / path.name)
            shutil.move(drafts / path.name, path.resolve())
    finally:
        if any(drafts.iterdir()):  # which may have taken hours to find
            say("warning", f"This run's files are not complete; those written are in {drafts}")
        else:
            drafts.rmdir()


def of_earlier_design(paths: dict[str, Path], written: list[str]) -> list[Path]:
    """The files of an earlier `design` that this one does not replace, and makes untrue."""
    outdated = ["no-design.html", "design.geojson"]
    if "fire.csv" not in written and paths["fire.csv"].exists():
        with contextlib.suppress(wr.WdnrelError):  # the command `fire` writes such a table too
            loadings = wr.load(paths["result.json"]).problem.loadings
            outdated += ["fire.csv"] * any(loading.extra_flow for loading in loadings)
    return [paths[ending] for ending in outdated if ending not in written]

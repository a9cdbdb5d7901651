"""Exchange networks with WNTR and EPyT, which are imported only when used."""

from __future__ import annotations

import dataclasses
import re
import tempfile
from pathlib import Path
from typing import Any

from wdnrel.errors import WdnrelError
from wdnrel.hydraulics.inp_edit import InpEditor
from wdnrel.hydraulics.inp_text import InpText, read_inp

# What EPANET 2.3 always writes, and neither 2.2 nor WNTR reads, while it says nothing.
_EMPTY_LEAKAGE = re.compile(r"^\[LEAKAGE\]\s*(?:;.*\s*)*(?=\[)", re.MULTILINE)
_DEFAULT_BACKFLOW = re.compile(r"^ *BACKFLOW ALLOWED +YES.*\n", re.MULTILINE)
_WNTR_STAMP = re.compile(r"^; (Filename|WNTR|Created):.*\n", re.MULTILINE)


def comes_from(source: object, package: str) -> bool:
    """Whether an object is of one of a package's classes."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)


def from_wntr(model: Any) -> InpText:
    """The text of a WaterNetworkModel, in the units of the file that it came from."""
    import wntr

    with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
        path = Path(folder, "network.inp")
        wntr.network.write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        inp = read_inp(path)
    return dataclasses.replace(inp, text=_WNTR_STAMP.sub("", inp.text), name="the WNTR model")


def from_epyt(network: Any) -> InpText:
    """The text of an EPyT object, with the changes made to it since it was loaded."""
    with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
        path = Path(folder, "network.inp")
        network.saveInputFile(str(path))
        inp = read_inp(path)
    text = _DEFAULT_BACKFLOW.sub("", _EMPTY_LEAKAGE.sub("", inp.text))
    editor = InpEditor(dataclasses.replace(inp, text=text, name="the EPyT object"))
    # Saving rounds to four decimals, and loses roughness that was set with the solver open.
    columns = network.getLinkNameID(), network.getLinkDiameter(), network.getLinkRoughnessCoeff()
    for link, diameter, roughness in zip(*columns, strict=True):
        if editor.rows("PIPES", link):
            editor.set_pipe(link, float(f"{diameter:.7g}"), float(f"{roughness:.7g}"))
    return editor.result()


def to_wntr(inp: InpText) -> Any:
    """A WaterNetworkModel of a text."""
    import wntr

    with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
        path = Path(folder, "network.inp")
        path.write_bytes(dataclasses.replace(inp, encoding="utf-8").for_engine())
        try:
            model = wntr.network.WaterNetworkModel(str(path))
        except Exception as error:
            raise WdnrelError(
                f"WNTR cannot read {inp.name}, though EPANET can: {error}. "
                "Use write_inp, or change that part of the file."
            ) from error
    model.name = inp.name
    return model

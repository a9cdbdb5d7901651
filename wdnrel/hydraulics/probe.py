"""Ask EPANET what pipes lose at given flows."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.model import TIGHT, model_of
from wdnrel.hydraulics.structure import Structure


class Probe:
    """Each pipe alone between a reservoir and a junction, so that a demand fixes its flow."""

    def __init__(self, structure: Structure, links: np.ndarray) -> None:
        self._rows = np.arange(len(links))
        lines = ["[JUNCTIONS]", *(f"j{row} 0 0" for row in self._rows)]
        lines += ["[RESERVOIRS]", "r 0", "[PIPES]"]
        for row, link in enumerate(links):
            sizes = structure.length, structure.diameter, structure.roughness, structure.minor_loss
            lines.append(f"p{row} r j{row} " + " ".join(f"{s[link]:.13g}" for s in sizes))
        units = structure.units
        lines += ["[OPTIONS]", f"UNITS {units.flow}", f"HEADLOSS {units.headloss}"]
        lines += [f"VISCOSITY {structure.viscosity:.13g}", "[END]", ""]
        self._model = model_of(InpText("\n".join(lines)))

    def losses(self, flows: np.ndarray, *sizes: np.ndarray) -> np.ndarray:
        """Rows x pipes of head lost from start to end, at the file's sizes or at `sizes`, which
        are diameters and roughnesses. Each is by pipe, or has rows."""
        columns = np.broadcast_arrays(np.atleast_2d(np.abs(flows)), *sizes)
        blocks = (parameters.EXTRA_DEMAND, parameters.DIAMETER, parameters.ROUGHNESS)[
            : len(columns)
        ]
        layout = self._model.parameters
        where = np.concatenate([layout.at(block, self._rows) for block in blocks])
        out = self._model.run(layout.default, where, np.hstack(columns), accuracy=TIGHT)
        return -out.head[:, self._rows] * np.sign(flows)

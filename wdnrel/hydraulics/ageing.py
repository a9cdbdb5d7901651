"""The age of water: EPANET's quality solver, given flows that have already been solved.

It runs in a project of its own, which reads the flows from a hydraulics file. So it cannot disturb
the hydraulic solver, sees the flows as they were mended, and can be given run after run.
"""

from __future__ import annotations

import ctypes
import os
import tempfile
from pathlib import Path

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.kernel.loop import Trace
from wdnrel.hydraulics.project import Project
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES

_MAGIC_NUMBER, _ENGINE_VERSION = 516114521, 201  # open a hydraulics file (EPANET's types.h)
_HOUR = 3600
_DURATION = 500_000 * _HOUR  # nearly all that the file's 32-bit clock can count
_STAGNANT = 1.114e-5  # cubic feet a second (EPANET's quality.c)
_MIXING = ("MIXED", "2COMP", "FIFO", "LIFO")
_UNIT_AREA = (4 / np.pi) ** 0.5  # the diameter of a tank whose level is its volume


def _vessels(project: Project, structure: Structure, links: int) -> InpText:
    """Only what holds water, in the feet that a hydraulics file has, with `links` links."""
    feet, count = structure.metres / METRES["ft"], structure.junction_count
    lines = ["[JUNCTIONS]", *(f"{node} 0" for node in range(count))]
    for node in range(count, len(structure.nodes)):
        if not structure.is_tank[node - count]:
            lines += ["[RESERVOIRS]", f"{node} 0"]
            continue
        wanted = codes.INITIAL_VOLUME, codes.MAX_VOLUME, codes.MIXING_MODEL, codes.MIXING_FRACTION
        held, most, mixing, share = (project.get("nodevalue", "d", node + 1, c) for c in wanted)
        lines += [
            "[TANKS]",
            f"{node} 0 {min(held, most) * feet**3} 0 {most * feet**3} {_UNIT_AREA}",
        ]
        lines += ["[MIXING]", f"{node} {_MIXING[int(mixing)]} {share}"]
    inches = project.values("link", codes.DIAMETER) / (
        1 if structure.units.length == "ft" else 25.4
    )
    for link, (start, end) in enumerate(zip(structure.start, structure.end, strict=True)):
        if structure.is_pipe[link]:  # never a check valve, to which EPANET gives no volume
            size = f"{structure.length[link] * feet} {inches[link]}"
            lines += ["[PIPES]", f"{link} {start} {end} {size} 100"]
        else:
            lines += ["[VALVES]", f"{link} {start} {end} 1 TCV 0"]
    lines += ["[VALVES]", *(f"{link} 0 1 1 TCV 0" for link in range(len(inches), links))]
    if project.get("qualtype", "ii")[0] == codes.WATER_AGE:
        ages = project.values("node", codes.INITIAL_QUALITY)
        lines += ["[QUALITY]", *(f"{node} {ages[node]}" for node in np.flatnonzero(ages))]
    lines += ["[OPTIONS]", "UNITS CFS", "QUALITY AGE", "[TIMES]", f"DURATION {_DURATION // _HOUR}"]
    return InpText("\n".join(lines), name=project.inp.name)


def drawn(structure: Structure, trace: Trace) -> np.ndarray:
    """Steps x junctions: what consumers and emitters take."""
    taken, emitters = trace.delivered.clip(0), np.flatnonzero(structure.emitter)
    into = (structure.end[:, None] == emitters) * 1.0 - (structure.start[:, None] == emitters)
    wet = trace.head[:, emitters] > structure.elevation[emitters]
    taken[:, emitters] = np.where(wet, (trace.flow @ into).clip(0), taken[:, emitters])
    return taken


def _stirred(structure: Structure, trace: Trace, cfs: float) -> np.ndarray:
    """Steps x nodes: where water begins to move, which must be read late.

    While it stands, EPANET gives a junction the mean age of all its pipes, even closed ones.
    """
    moving = np.zeros(trace.head.shape, dtype=bool)
    steps, links = np.nonzero(np.abs(trace.flow) * cfs > _STAGNANT)
    moving[steps, structure.start[links]] = moving[steps, structure.end[links]] = True
    moving[:, : structure.junction_count] |= trace.delivered > 0
    return np.vstack([np.zeros_like(moving[0]), moving[1:] & ~moving[:-1]])


class Ageing:
    """Follows the water through runs, each taking up where the last ended.

    `source` is a project with the sizes of the pipes and tanks, and the tanks' starting levels.
    """

    def __init__(self, source: Project, structure: Structure) -> None:
        self._structure, self._seconds = structure, 0
        # EPANET's default is a tenth of the hydraulic step, which can be zero and never end.
        self.step = max(source.get("timeparam", "l", codes.QUALITY_STEP), 1)
        nodes, sources = len(structure.nodes), len(structure.level)
        # EPANET lists the nodes in room for the links and tanks, so islands need some idle links.
        links = max(len(structure.links), structure.junction_count)
        self._record = np.dtype(
            [
                ("time", np.int32),
                *((name, np.float32, (nodes,)) for name in ("demand", "head")),
                *((name, np.float32, (links,)) for name in ("flow", "status", "setting")),
                ("length", np.int32),
            ]
        )
        self._project = Project(_vessels(source, structure, links))
        self._folder = tempfile.TemporaryDirectory(prefix="wdnrel-")
        self._file = Path(self._folder.name, "flows.hyd").open("wb")  # noqa: SIM115
        counts = nodes, links, sources, 0, links - len(structure.pipes)
        self._write(np.array([_MAGIC_NUMBER, _ENGINE_VERSION, *counts, _DURATION], np.int32))
        self._project.call("usehydfile", os.fsencode(self._file.name))
        self._project.call("openQ")
        self._project.call("initQ", 0)

    def close(self) -> None:
        self._project.call("closeQ")
        self._project.close()
        self._file.close()
        self._folder.cleanup()

    def _write(self, records: np.ndarray) -> None:
        self._file.truncate(0)  # what EPANET has read becomes a hole, which takes no disk
        self._file.write(records.tobytes())
        self._file.flush()

    def through(self, trace: Trace, late: bool = False) -> np.ndarray:
        """Steps x nodes: the age in hours as each step begins. The last step lasts a second.

        That is the age which the step before left or, with `late`, that of a second later.
        """
        structure = self._structure
        cfs = CUBIC_METRES_PER_SECOND[structure.units.flow] / CUBIC_METRES_PER_SECOND["CFS"]
        waits = np.ones(trace.head.shape, bool) if late else _stirred(structure, trace, cfs)
        starts = trace.seconds.astype(int)
        times = np.unique([*starts, *(starts[waits.any(axis=1)] + 1), starts[-1] + 1])
        steps = np.searchsorted(starts, times[:-1], side="right") - 1
        records = np.zeros(len(steps), self._record)
        records["time"], records["length"] = self._seconds + times[:-1], np.diff(times)
        records["demand"][:, : structure.junction_count] = trace.delivered[steps] * cfs
        records["flow"][:, : len(structure.links)] = trace.flow[steps] * cfs
        records["status"] = codes.PASSING
        self._write(records)
        self._seconds += times[-1]
        project, clock = self._project, ctypes.byref(ctypes.c_long())
        project.call("settimeparam", codes.QUALITY_STEP, ctypes.c_long(min(self.step, _HOUR)))
        ages = np.empty((len(times), len(structure.nodes)))
        ages[0] = project.values("node", codes.QUALITY)
        for after in ages[1:]:
            project.call("runQ", clock)
            project.call("nextQ", clock)
            project.call("getnodevalues", codes.QUALITY, ctypes.c_void_p(after.ctypes.data))
        at = np.searchsorted(times, starts)
        return np.where(waits, ages[at + 1], ages[at])

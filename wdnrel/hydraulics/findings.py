"""What the check of a solved state can find, and each finding in plain words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.errors import listing
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.structure import Structure

# With one of these, the numbers describe no real state.
RESTLESS, FORCED, SEEPING, BREAKER_BACKWARDS = range(4)
# These are put right and solved again, so plain EPANET gives other numbers.
LATE_STATUS, PUMP_AT_TANK, SUCTION, OVERFILLED, OVERDRAWN, DRY = range(4, 10)
# With these the numbers are EPANET's own, but deserve a look.
PAST_CURVE, SHUT_OFF, IDLE_POWER, VALVE_SHORT, COARSE, LESS_TIGHT, BLIND = range(10, 17)
KINDS = 17

_OF_NODES = (SUCTION, OVERFILLED, OVERDRAWN, DRY)
_WORDS = {
    RESTLESS: "no state of {} obeys all the controls, valves and tanks at once; look for controls "
    "that undo each other, or raise TRIALS",
    FORCED: "EPANET balances only by forcing water through {}, beyond which more is asked than can "
    "pass; ease the setting, or add another way",
    SEEPING: "pipes lose so much head that EPANET forces water through closed {}; enlarge them",
    BREAKER_BACKWARDS: "water passes pressure breaker {} backwards, so EPANET adds the setting to "
    "the head; turn the valve round, or use a throttle valve",
    LATE_STATUS: "plain EPANET stops before {} has settled, and wdnrel solves on; to cure it "
    "there, raise TRIALS or lower ACCURACY",
    PUMP_AT_TANK: "wdnrel stops {} at a full or empty tank, which plain EPANET fails to do with no "
    "pipe between them; add a short one",
    SUCTION: "the emitter at {} is under suction and passes nothing; plain EPANET draws water in "
    "there unless the file says BACKFLOW ALLOWED NO",
    OVERFILLED: "wdnrel closes {} when full, which EPANET 2.3.5 fails to do for some shapes; to "
    "cure it there, raise the floor by a millionth",
    OVERDRAWN: "wdnrel closes {} when empty, but plain EPANET draws for one step more; a shorter "
    "HYDRAULIC TIMESTEP narrows the gap",
    DRY: "no source reaches {}, so nothing is delivered there, whatever plain EPANET shows; open "
    "or add a link to mend that",
    PAST_CURVE: "the flow in {} is beyond the end of the head curve, which is extrapolated; extend "
    "the curve if the pump can do that",
    SHUT_OFF: "EPANET shuts off {}, which cannot deliver the head that is needed",
    IDLE_POWER: "EPANET gives no head to constant-power {} while nobody draws, so pressures beyond "
    "are too low; give the pump a head curve",
    VALVE_SHORT: "EPANET opens {}, which cannot deliver the setting",
    BLIND: "a control on {} tests a junction that is cut off, where the pressure that EPANET sees "
    "means nothing; state the link with wr.Loading(closed=, running=)",
    COARSE: "EPANET does not converge more tightly than the file's {}, so the limits are checked "
    "no more finely; be wary of a margin of centimetres",
    LESS_TIGHT: "EPANET does not converge at the tightest accuracy, so limits are checked at {}",
}


class Finding(NamedTuple):
    """One kind of finding at some elements."""

    kind: int
    noun: str
    elements: tuple[str, ...]

    @property
    def is_failure(self) -> bool:
        return self.kind <= BREAKER_BACKWARDS

    @property
    def is_mend(self) -> bool:
        """Whether plain EPANET gives other numbers at junctions that are supplied."""
        return LATE_STATUS <= self.kind <= OVERDRAWN

    def __str__(self) -> str:
        plural = "s" * (len(self.elements) > 1)
        return _WORDS[self.kind].format(f"{self.noun}{plural} {listing(self.elements, 5)}")


def blank_marks(structure: Structure) -> np.ndarray:
    """Kinds x elements, for the compiled check to fill."""
    return np.zeros((KINDS, max(len(structure.nodes), len(structure.links))), dtype=bool)


def findings_of(marks: np.ndarray, structure: Structure) -> list[Finding]:
    """The marks that the check has left, failures first."""
    found = []
    for kind in np.flatnonzero(marks.any(axis=1)).tolist():
        if kind in (SEEPING, LATE_STATUS) and marks[FORCED].any():
            continue  # the valve is the cause
        at = np.flatnonzero(marks[kind])
        if kind in _OF_NODES:
            names, noun = structure.nodes, "junction" if kind in (SUCTION, DRY) else "tank"
        else:
            nouns = {_link_noun(each) for each in structure.link_kind[at]}
            names, noun = structure.links, nouns.pop() if len(nouns) == 1 else "link"
        found.append(Finding(kind, noun, tuple(names[each] for each in at)))
    return found


def _link_noun(kind: int) -> str:
    return "pipe" if kind <= codes.PIPE else "pump" if kind == codes.PUMP else "valve"

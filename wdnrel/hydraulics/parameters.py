"""The state vector: every number of a project that a design or a scenario can change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wdnrel.hydraulics.structure import Structure

# Blocks of the vector. LEVEL is a reservoir's head or a tank's starting level, which is clipped
# to the tank's range. The five that follow it are NaN unless the tank is being designed;
# TANK_RESERVE is the top of its emergency volume, below which it never starts.
DIAMETER, ROUGHNESS, LINK_STATE, DEMAND_FACTOR, EXTRA_DEMAND = range(5)
LEVEL, TANK_FLOOR, TANK_MIN, TANK_MAX, TANK_DIAMETER, TANK_RESERVE, SCHEDULE = range(5, 12)
LEAKAGE = 12  # by leaking pipe: 1, or 0 once it is replaced
# These are NaN throughout, or never, in all that a model runs: nothing brings the file's own back.
# So is TANK_DIAMETER, which alone widens one of the file's tanks.
# Controls and rules open a valve to its SETTING; with infinity, all is as in the file.
# A HEAD_CURVE below zero is a constant power, in the file's unit.
SETTING, START_STATUS = 13, 14  # by pump or valve; see `Structure.devices`
HEAD_CURVE, EFFICIENCY_CURVE, STANDBY = 15, 16, 17  # by pump; STANDBY is 1 with a generator
DEAD_VOLUME = 18  # by source: what a widened tank holds under its least level
TRIGGER = 19  # see `Structure.triggers`

# Values of LINK_STATE. A held link ignores its controls, rules and speed pattern.
AS_IN_FILE, HELD_CLOSED, HELD_OPEN = 0.0, 1.0, 2.0


class Parameters:
    """Where each block lies in the state vector, and the file's own values."""

    def __init__(self, structure: Structure, schedules: Sequence[str]) -> None:
        self._structure = structure
        patterns = [structure.pattern_index[name] for name in schedules]
        periods = [(p, period) for p in patterns for period in range(len(structure.patterns[p]))]
        self.schedule_cells = np.array(periods, dtype=np.int64).reshape(-1, 2)
        blocks = [
            structure.diameter,
            structure.roughness,
            np.full(len(structure.links), AS_IN_FILE),
            np.ones(structure.junction_count),
            np.zeros(structure.junction_count),
            structure.level,
            *[np.full(len(structure.level), np.nan)] * 5,
            np.array([structure.patterns[pattern][period] for pattern, period in periods]),
            np.ones(len(structure.leaky)),
            *[np.full(len(structure.devices), np.nan)] * 2,
            *[np.full(len(structure.pumps), np.nan)] * 3,
            np.full(len(structure.level), np.nan),
            np.full(len(structure.triggers), np.nan),
        ]
        self.offsets = np.cumsum([0, *map(len, blocks)], dtype=np.int64)
        self.default = np.concatenate(blocks)

    def at(self, block: int, elements: Sequence[int] | np.ndarray) -> np.ndarray:
        """Positions in the vector of some links, junctions or sources."""
        return self.offsets[block] + np.asarray(elements, dtype=np.int64)

    def span(self, block: int) -> slice:
        """Positions of a whole block."""
        return slice(int(self.offsets[block]), int(self.offsets[block + 1]))

    def schedule(self, pattern: str) -> np.ndarray:
        """Positions of a schedule pattern's periods."""
        index = self._structure.pattern_index[pattern]
        return self.at(SCHEDULE, np.flatnonzero(self.schedule_cells[:, 0] == index))

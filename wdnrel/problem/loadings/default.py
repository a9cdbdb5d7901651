"""The loading of a problem that states none: the file's own simulation, kept up for good."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.clock import timers_of
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND
from wdnrel.problem.decisions.genes import Genes
from wdnrel.problem.loadings.loading import LONGEST_HOURS, Loading
from wdnrel.problem.loadings.tank_limits import DREGS, SETTLING

_HOUR, _DAY, _WEEK = 3600, 86400, 7 * 86400
_MOST_REPEATS = 10


def default_loading(model: Model, own: Structure, priced: bool) -> Loading:
    """A snapshot only if nothing changes with time. Tariffs count if energy is `priced`.

    `own` is the user's network, without the working model's candidates.
    """
    structure, period = model.structure, _period(model, priced)
    has_tanks = structure.is_tank.any()
    switches = structure.actions or timers_of(structure)
    if not (period or switches or (structure.duration and has_tanks)):
        return Loading("base")
    if has_tanks:
        return sustained("base", model, own, period or _DAY)
    seconds = max(structure.duration, period) or _DAY
    return Loading("base", duration=min(seconds / _HOUR, LONGEST_HOURS))


def running_loading(name: str, model: Model, own: Structure, priced: bool) -> Loading:
    """As `default_loading`, for pumping: even in a steady file, tanks do not stay as they begin."""
    loading = default_loading(model, own, priced)
    if not loading.duration and has_storage(model, own):
        return sustained(name, model, own)
    return dataclasses.replace(loading, name=name)


def sustained(name: str, model: Model, own: Structure, period: int = _DAY) -> Loading:
    """Enough periods to show where the tanks settle, and at least the file's own duration."""
    structure = model.structure
    period *= math.ceil(max(_DAY, structure.duration * bool(timers_of(structure))) / period)
    depth = own.max_level - own.min_level
    stored = own.tank_area @ depth * own.metres**3
    per_unit = CUBIC_METRES_PER_SECOND[structure.units.flow]
    drawn = structure.demand(0, period).clip(0).sum() * per_unit
    lasts = int(stored / (drawn * period)) if drawn else 0  # large tanks take longer to settle
    repeat = max(min(SETTLING + 1 + lasts, _MOST_REPEATS), math.ceil(structure.duration / period))
    # Without a reservoir, a surplus has nowhere to go; and such rules cannot be made to act again.
    once = structure.is_tank.all() or "TIME" in _clocks_of_rules(model)
    if not once and repeat * period <= LONGEST_HOURS * _HOUR:
        return Loading(name, duration=period / _HOUR, repeat=repeat)
    least = np.minimum(own.min_level + DREGS * depth, own.level)
    return Loading(
        name,
        duration=min(max(period, structure.duration) / _HOUR, LONGEST_HOURS),
        tank_recovery=True,
        tank_reserve={own.sources[tank]: float(least[tank]) for tank in np.flatnonzero(depth > 0)},
    )


def has_storage(model: Model, own: Structure) -> bool:
    """Whether there are tanks, old or new, and a reservoir to fill them from."""
    return bool(model.structure.is_tank.any() and not own.is_tank.all())


def can_fill_tanks(model: Model, genes: Genes) -> bool:
    """Whether a steady file draws on none of its tanks, as it stands or with the largest pipes.

    That may be only once they are nearly empty, and their controls have started the pumps.
    """
    structure, trials = model.structure, np.tile(genes.encode({}), (2, 1))
    trials[1, : len(genes.pipes.sizes)] = genes.pipes.strongest()
    tanks, low = np.flatnonzero(structure.is_tank), model.parameters.default.copy()
    dregs = structure.min_level + DREGS * (structure.max_level - structure.min_level)
    low[model.parameters.at(parameters.LEVEL, tanks)] = dregs[tanks]
    nodes = structure.junction_count + tanks
    into = (structure.end[:, None] == nodes).astype(float) - (structure.start[:, None] == nodes)
    for state in (model.parameters.default, low):
        out = model.run(state, genes.parameters, genes.values(trials), flow=True)
        if (~out.failed & (out.flow @ into > -model.tables.trickle).all(axis=1)).any():
            return True
    return False


def _period(model: Model, priced: bool) -> int:
    """Seconds, in whole hours, after which patterns and clocks come round; 0 if none matters."""
    structure = model.structure
    used = {*structure.category_pattern[structure.category_base != 0], *structure.head_pattern}
    patterns = [structure.patterns[at] for at in used | {*structure.speed_pattern}]
    patterns = [each for each in patterns + structure.tariffs * priced if np.ptp(each)]
    patterns += [structure.patterns[structure.pattern_index[name]] for name in model.schedules]
    periods = [len(pattern) * structure.pattern_step for pattern in patterns]
    daily = any(c.kind == codes.TIME_OF_DAY and c.enabled for c in structure.controls)
    periods += [_DAY] * (daily or "CLOCKTIME" in _clocks_of_rules(model))
    if not periods:
        return 0
    if (common := math.lcm(_HOUR, *periods)) <= _WEEK:
        return common
    longest = min(max(periods), max(structure.duration, _WEEK) if structure.duration else math.inf)
    return _HOUR * math.ceil(longest / _HOUR)


def _clocks_of_rules(model: Model) -> set[str]:
    rules = model.inp.section("RULES") if model.structure.actions else []
    return {words[2].upper() for words in rules if words[2:] and words[1].upper() == "SYSTEM"}

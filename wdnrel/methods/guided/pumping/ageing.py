"""What one run says of the age of the water in tanks, which is where most old water comes from."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.model import Traced
from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.pumping.volumes import Volumes
from wdnrel.methods.guided.state import Ages
from wdnrel.reliability.running.water_age import WaterAge

_HOUR = 3600
_JOURNEY, _UNMIXED = (0.2, 0.9), (-0.7, 0.0)  # hours, and a share, as powers of ten


def ages_in(layout: Layout, measure: WaterAge, run: Traced) -> Ages:
    """Each tank is taken to be well mixed, which tells the age of what flowed into it."""
    structure, trace = layout.day.model.structure, run.trace
    seconds, age = np.diff(trace.seconds)[:, None], trace.age[:, layout.tanks]
    depth = trace.head[:, layout.tanks] - structure.elevation[layout.tanks]
    rise = np.diff(depth, axis=0)
    brought = np.diff(age * depth, axis=0) - depth[:-1] * seconds / _HOUR
    counts = (rise > 0) * trace.seconds[1:, None]  # ages are still building up early on
    into = (structure.end[:, None] == layout.tanks) * 1.0
    into -= structure.start[:, None] == layout.tanks
    moved = (np.abs(trace.flow[:-1] @ into) * seconds).sum(axis=0)
    drawn = (trace.delivered[:-1].clip(0) * seconds).sum()
    metres = np.abs(rise).sum(axis=0) * structure.metres
    return Ages(
        value=float(measure._of_run(layout.day, run)),
        inflow=_ratio((brought * counts).sum(axis=0), (rise * counts).sum(axis=0)).clip(
            0, age.max(axis=0) / 2
        ),
        share=_ratio(moved, metres * drawn),
    )


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def with_ageing(
    model: Volumes, measure: WaterAge, ages: Ages, price: float, rng: np.random.Generator
) -> Volumes:
    """The model, with a `price` for each hour of the measure.

    How long a tank's water takes to the taps, and how much fresh water it meets, are guesses that
    differ each time. The true measure then tells which was better.
    """
    journey, unmixed = (10 ** rng.uniform(*each, len(model.top)) for each in (_JOURNEY, _UNMIXED))
    if measure._statistic == "mean":
        old, staleness = measure._above, ages["share"] * (unmixed if measure._above else 1)
    else:  # any tank's water counts, once it is nearly the oldest
        old = max(ages["value"], 1.0)
        staleness = unmixed * journey / (old * (model.top - model.floor))
    staleness = price * staleness
    return model._replace(staleness=staleness, inflow=ages["inflow"], old=old, journey=journey)

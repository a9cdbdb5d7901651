"""What one run says of where water grows old: in tanks, mostly, and in pipes that are too wide."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.model import Traced
from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.pumping.volumes import Volumes
from wdnrel.methods.guided.state import Ages
from wdnrel.reliability.running.water_age import WaterAge

_HOUR = 3600
_CLEARLY_LESS = 0.7
_NEARLY_OLD = 0.96, 0.98, 1.0  # shares of the age from which water counts
_JOURNEY, _UNMIXED = (0.2, 0.9), (-0.7, 0.0)  # hours, and a share, as powers of ten


def _warily(layout: Layout, measure: WaterAge, run: Traced, axis: int | None = None) -> np.ndarray:
    """The measure, with part of the water that nearly counts: in another's run, it may."""
    values = [measure._of_run(layout.day, run, axis, sooner) for sooner in _NEARLY_OLD]
    return np.mean(values, axis=0)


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
        value=float(_warily(layout, measure, run)),
        inflow=_ratio((brought * counts).sum(axis=0), (rise * counts).sum(axis=0)).clip(
            0, age.max(axis=0) / 2
        ),
        share=_ratio(moved, metres * drawn),
        stale=_stale(layout, measure, run),
    )


def _stale(layout: Layout, measure: WaterAge, run: Traced) -> np.ndarray:
    structure, pipes, trace = layout.day.model.structure, layout.working.pipes, run.trace
    nodal, links = np.zeros(len(structure.nodes)), pipes.links
    nodal[: structure.junction_count] = _warily(layout, measure, run, axis=0)
    weights = np.diff(trace.seconds) / trace.seconds[-1]
    hours = _ratio(structure.length[links] / _HOUR, weights @ trace.velocity[:-1, links])
    outlet = np.where(
        weights @ trace.flow[:-1, links] > 0, structure.end[links], structure.start[links]
    )
    blame = np.minimum(hours, trace.seconds[-1] / _HOUR) * nodal[outlet]
    return np.bincount(pipes.gene_of, blame, len(pipes.sizes))


def narrowed(layout: Layout, genes: np.ndarray, gene: int, rng: np.random.Generator) -> np.ndarray:
    """The design with a pipe that holds clearly less water, if one is on offer."""
    pipes, genes = layout.working.pipes, genes.copy()
    rows = pipes.gene_of == gene
    held = pipes.length[rows] @ (pipes.diameter[rows] ** 2 + pipes.twin_diameter[rows] ** 2)
    options = np.flatnonzero(held[: pipes.sizes[gene]] < _CLEARLY_LESS * held[genes[gene]])
    if len(options):
        by_price = options[pipes.gene_price[gene, options].argsort(kind="stable")]
        genes[gene] = by_price[int(len(options) * rng.random() ** 2)]
    return genes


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

"""What a design gives its consumers: their pressures, and the flow at each hydrant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES
from wdnrel.problem.design import Design
from wdnrel.problem.measure import judged_cases
from wdnrel.reliability.fire.capacity import FiresOn, capacity_table
from wdnrel.reliability.fire.fires import Fires, stated_fires
from wdnrel.report import page
from wdnrel.report.maps import map_figure, warnings_as_notes
from wdnrel.report.page import note, rounded, tag
from wdnrel.support.display import amount, counted

_EXTREMES = 5  # junctions shown at each end of the range
# Where no fire is stated, hydrants are rated as is usual: 1,000 gpm at 20 psi, or 46.2 ft.
_USUAL_FIRE, _USUAL_RESIDUAL = 1000 * CUBIC_METRES_PER_SECOND["GPM"], 46.2 * METRES["ft"]
_MOST_WORK = 10_000_000  # hydrants times links, at some ten solves each: a minute or two


def pressures(design: Design) -> Iterator[Element]:
    """The range at each consumer, over all the ordinary loadings that EPANET can solve."""
    import pandas as pd

    structure, cases = design._working.structure, judged_cases(design._working, None, bool)
    solved = {case.name: design.solve(case.loading) for case in cases}
    frames = {n: np.atleast_2d(each.pressure) for n, each in solved.items() if each.converged}
    drawing = np.any([case.demand > 0 for case in cases], axis=0) | (structure.emitter > 0)
    if not frames or not drawing.any():
        return
    steps, unit = np.vstack(list(frames.values())), structure.units.pressure
    loadings = np.repeat(list(frames), [len(frame) for frame in frames.values()])
    columns = {"low": steps.min(0), "high": steps.max(0), "loading": loadings[steps.argmin(0)]}
    table = pd.DataFrame(columns, structure.junctions)[drawing].sort_values("low", kind="stable")
    yield tag(
        "p",
        f"With no fire or outage, the {counted(len(table), 'junction')} with demand "
        f"{'has' if len(table) == 1 else 'have'} from {rounded(table['low'].min())} to "
        f"{rounded(table['high'].max())} {unit}. These have the least, and the most:",
    )
    ends = [*table.index[:_EXTREMES], *table["high"].nlargest(_EXTREMES).index[::-1]]
    rows = (
        [name, loading, rounded(low), rounded(high)]
        for name, low, high, loading in table.loc[list(dict.fromkeys(ends))].itertuples()
    )
    yield page.table(["junction", "lowest in", f"lowest ({unit})", f"highest ({unit})"], rows, 2)
    lowest = table["low"].rename(f"lowest pressure ({unit})")
    yield map_figure(design, "The lowest pressure at each junction with demand.", junctions=lowest)


class Hydrants:
    """The problem's own fires or, if it has none, a usual one at each junction with demand.

    A `quick` look does not try the usual ones.
    """

    def __init__(self, design: Design, workers: Any, quick: bool = False) -> None:
        working, structure = design._working, design._working.structure
        self._design, self._table, self._notes = design, None, list[Element]()
        fires_on: FiresOn = stated_fires
        self.flows: dict[str, float] = {}  # the largest fire in which each hydrant has a part
        for fire in stated_fires(working):
            for name in fire.case.loading.extra_flow or ():
                self.flows[name] = max(self.flows.get(name, 0), float(fire.flows.sum()))
        self._said = "Each of the problem's fires is drawn in turn."
        if not self.flows:
            flow = float(f"{_USUAL_FIRE / CUBIC_METRES_PER_SECOND[structure.units.flow]:.3g}")
            least = float(f"{_USUAL_RESIDUAL / structure.metres * structure.pressure_per_head:.2g}")
            drawing = np.any([c.demand > 0 for c in judged_cases(working, None, bool)], axis=0)
            self.flows = {structure.junctions[at]: flow for at in np.flatnonzero(drawing)}
            self._said = (
                f"No fire was stated, so each junction with demand is tried with {amount(flow)} "
                f"{structure.units.flow} on top of the peak, keeping {least:g} "
                f"{structure.units.pressure} at every consumer. That is no limit of this design."
            )
            if quick or not self.flows or len(self.flows) * len(structure.links) > _MOST_WORK:
                self._notes = [note("That takes too long for this page.")] * bool(self.flows)
                return
            fires_on = Fires(list(self.flows), flow, least, None, "report").on
        with warnings_as_notes() as self._notes:
            table = capacity_table(design, fires_on, workers)
        share = table["design_flow"] / table["required_flow"]
        self._table = table.iloc[np.argsort(share.to_numpy(), kind="stable")]

    def summary(self) -> Iterator[Element]:
        if self.flows:
            yield tag("p", self._said)
        yield from self._notes
        if (table := self._table) is not None:
            passing = f"{table['passes'].sum():,} of {counted(len(table), 'hydrant')}"
            yield page.finding(f"{passing} can give the fire flow.", table["passes"].all())
            # A stated fire goes by its loading's name.
            stated = stated_fires(self._design._working)
            ids = {fire.name: ", ".join(fire.case.loading.extra_flow or ()) for fire in stated}
            caption = "What each hydrant can give within every limit."
            caption += " The page ends with a row for each."
            yield map_figure(self._design, caption, junctions=table.rename(ids))

    def each(self) -> Iterator[Element]:
        if self._table is None:
            return
        units = self._design._working.structure.units
        columns = {f"{x}_pressure": f"{x} ({units.pressure})" for x in ("static", "residual")}
        columns |= {f"{x}_flow": f"{x} ({units.flow})" for x in ("required", "available", "design")}
        rows = (
            [
                name,
                "passes" if row["passes"] else "FAILS",
                f"{row['limit'].rpartition('_')[2]} at {row['critical']}"
                if isinstance(row["limit"], str)
                else "",
                *("below 0" if row[column] < 0 else rounded(row[column]) for column in columns),
            ]
            for name, row in self._table.iterrows()
        )
        yield note(
            "The weakest come first. Static and residual are the hydrant's pressures without and "
            "with the required flow. At the available flow it falls to its own limit; the design "
            "flow is the most at which every limit holds everywhere."
        )
        yield page.table(["hydrant", "", "design flow set by", *columns.values()], rows, 3)

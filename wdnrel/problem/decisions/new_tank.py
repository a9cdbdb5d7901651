"""The decision to build tanks: where, how large, how high, and on what riser."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from wdnrel.errors import InputError, number, whole_number
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision
from wdnrel.problem.decisions.grids import Prices, Values, cost_table, grid
from wdnrel.problem.decisions.tank_part import TankPart
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.support.by_id import id_list
from wdnrel.support.display import counted


@dataclass(frozen=True)
class NewTank(Decision):
    """Build up to `count` cylindrical tanks, each on a riser from one of the junctions `sites`.

    Each dimension is one number, or a list of the values to choose from, in the network's length
    unit. A tank at junction 8 has the id ``"8_tank"``, and its riser ``"8_riser"``.

    Parameters
    ----------
    costs
        Price by total volume, in cubic metres or cubic feet, interpolated linearly. A smaller tank
        than the first costs as much as the first; none is built larger than the last.
    diameter
        Of the tank.
    min_elevation, max_elevation
        Of the water surface at the bottom and the top of the operating range, above the datum.
    emergency_depth
        Water kept under the operating range. Only loadings with an extra flow or a closed link
        may draw on it. The tank's floor, which lies below it, is never under its site.
    initial_fill
        The share of the operating range that is full when a normal extended period starts.
        Snapshots, fires and outages start the tank at the bottom of the range, unless they give
        `tank_levels`. With no `emergency_depth` on offer, those with a duration start it here too.
    riser, riser_length
        Sizes and prices for the pipe to the tank, and its length. If the catalogue has no
        roughness, the riser takes the median of the file's pipes.
    """

    sites: Iterable[str]
    _: KW_ONLY
    costs: Prices
    diameter: Values
    min_elevation: Values
    max_elevation: Values
    riser: Catalog
    riser_length: float
    emergency_depth: Values = 0.0
    initial_fill: Values = tuple(step / 20 for step in range(21))
    count: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.riser, Catalog):
            raise InputError("NewTank riser takes a Catalog; make one with wr.Catalog(...).")
        self._set(
            sites=id_list(self.sites, "NewTank"),
            costs=cost_table(self.costs, "NewTank costs", "volume"),
            diameter=grid(self.diameter, "NewTank diameter", above=0),
            min_elevation=grid(self.min_elevation, "NewTank min_elevation"),
            max_elevation=grid(self.max_elevation, "NewTank max_elevation"),
            emergency_depth=grid(self.emergency_depth, "NewTank emergency_depth", least=0),
            initial_fill=grid(self.initial_fill, "NewTank initial_fill", least=0, most=1),
            riser_length=number(self.riser_length, "NewTank riser_length", above=0),
            count=whole_number(self.count, "NewTank count"),
        )
        if self.count > len(list(self.sites)):
            raise InputError(
                f"NewTank needs a site for each of its {counted(self.count, 'tank')}; "
                "list more junctions in `sites`."
            )

    def _plan(self, structure: Structure, editor: InpEditor) -> TankPart:
        return TankPart(vars(self), structure, editor)

    def _describe(self) -> str:
        sites = counted(len(list(self.sites)), "site")
        return f"build up to {counted(self.count, 'tank')} among {sites}"

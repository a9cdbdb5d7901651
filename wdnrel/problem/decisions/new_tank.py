"""The decision to build tanks. The working model has one at every site, behind a closed riser."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing, number, unknown, whole_number
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.quirks.full_tanks import closing_floor
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, Part, Swing, values_near
from wdnrel.problem.decisions.grids import Prices, Values, cost_table, grid
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.plausibility import check_catalog
from wdnrel.support.by_id import id_list, is_mapping, positions
from wdnrel.support.display import counted

# Each tank's genes: its site, where 0 is not to build it, and then these.
_SHAPE = ("diameter", "min_elevation", "max_elevation", "emergency_depth", "initial_fill")
_DIMENSIONS = (*_SHAPE, "riser")
_SITE, _DIAMETER, _BOTTOM, _TOP, _EMERGENCY, _FILL, _RISER = range(7)
_GENES = 1 + len(_DIMENSIONS)
_SOURCE_BLOCKS = range(parameters.LEVEL, parameters.TANK_RESERVE + 1)
_RISER_BLOCKS = (parameters.DIAMETER, parameters.ROUGHNESS, parameters.LINK_STATE)
_ANY_DEPTH = 1e4  # in the working text, so that any level that a loading names lies within it
_SITES_TRIED = 6  # at one time
_MAP_OFFSET = 0.02  # of the map's extent, so that a tank does not hide its site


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
        return TankPart(self, structure, editor)

    def _describe(self) -> str:
        sites = counted(len(list(self.sites)), "site")
        return f"build up to {counted(self.count, 'tank')} among {sites}"


class TankPart(Part):
    """Genes that state an impossible tank stand for the nearest possible one; see `canonical`."""

    work_size = _GENES

    def __init__(self, given: NewTank, structure: Structure, editor: InpEditor) -> None:
        self._sites, self._count = list(given.sites), given.count
        self._nodes = at = positions(self._sites, structure.junctions, "junction", "NewTank")
        self._ground, self._units = structure.elevation[at], structure.units
        self._places = structure.coordinates[at]
        mapped = structure.coordinates[~np.isnan(structure.coordinates).any(axis=1)]
        if len(mapped):
            self._places = self._places + _MAP_OFFSET * np.ptp(mapped, axis=0).max()
        self._volumes, self._prices = np.array(given.costs).T
        self._bind_riser(given, structure)
        self.has_reserve = bool(self._grids[_EMERGENCY].any())
        self.sizes = np.tile([1 + len(at), *map(len, self._grids.values())], self._count)
        self._tanks = [editor.new_id(site, "_tank") for site in self._sites]
        self._risers = [editor.new_id(site, "_riser") for site in self._sites]
        self._check_sites()
        # A closed riser leaks in proportion to the head across it, so an idle tank stands high.
        floor, width = self._grids[_TOP][-1], self._grids[_DIAMETER][0]
        self._idle = np.array([0, floor, 0, 1, width, 0])  # shallow, as a loading may fill it
        for site in range(len(at)):
            self._write(editor, site, np.array([0, floor, 0, _ANY_DEPTH, width, 0]), -1)

    def _bind_riser(self, given: NewTank, structure: Structure) -> None:
        check_catalog(given.riser, structure)
        riser = given.riser._in_units(structure.units)
        if riser.roughness is None and not structure.is_pipe.any():
            raise InputError("NewTank: give the riser's Catalog a roughness.")
        self._length = given.riser_length
        self._riser_price = np.array(riser.costs) * self._length
        self._roughness = np.array(
            riser.roughness or [np.median(structure.roughness[structure.is_pipe])] * len(riser)
        )
        grids = [getattr(given, name) for name in _SHAPE] + [riser.diameters]
        self._grids = {gene: np.array(values) for gene, values in enumerate(grids, start=1)}

    def _check_sites(self) -> None:
        grids, unit = self._grids, self._units.length
        depths = grids[_TOP][:, None] - grids[_BOTTOM]
        if not (depths > 0).any():
            raise InputError("NewTank: max_elevation must be above min_elevation.")
        for site, ground in zip(self._sites, self._ground, strict=True):
            fitting = depths[(depths > 0) & (grids[_BOTTOM] - grids[_EMERGENCY][0] >= ground)]
            if not len(fitting):
                raise InputError(
                    f"NewTank: junction {site!r} lies at {ground:g} {unit}, above any tank's "
                    "floor. Elevations are above the datum; raise them, or leave the site out."
                )
            least = _volume(grids[_DIAMETER][0], fitting.min() + grids[_EMERGENCY][0])
            if least > self._volumes[-1]:
                raise InputError(
                    f"NewTank: the smallest tank at {site!r} holds {least:.6g} cubic {unit}, and "
                    f"`costs` ends at {self._volumes[-1]:g}; price larger volumes."
                )

    def attach(self, model: Model) -> None:
        structure = model.structure
        sources = [structure.node_index[tank] - structure.junction_count for tank in self._tanks]
        links = [structure.link_index[riser] for riser in self._risers]
        self.risers = np.array([sources, links])
        blocks = [(block, sources) for block in _SOURCE_BLOCKS]
        blocks += [(block, links) for block in _RISER_BLOCKS]
        self.parameters = np.concatenate([model.parameters.at(*each) for each in blocks])

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Lower a range's bottom under its top, keep the floor above ground, narrow a tank that
        is too large to price, and drop one that still does not fit or whose site is taken."""
        tanks, grids = genes.reshape(-1, self._count, _GENES).copy(), self._grids

        def at_most(gene: int, limit: np.ndarray, side: Any = "right") -> np.ndarray:
            highest = np.searchsorted(grids[gene], limit, side) - 1
            tanks[..., gene] = np.clip(tanks[..., gene], 0, np.maximum(highest, 0))
            tanks[highest < 0, _SITE] = 0
            return grids[gene][tanks[..., gene]]

        top = grids[_TOP][tanks[..., _TOP]]
        bottom = at_most(_BOTTOM, top, "left")
        floor = bottom - at_most(_EMERGENCY, bottom - self._ground[tanks[..., _SITE] - 1] + 1e-9)
        area = self._volumes[-1] / np.maximum(top - floor, 1e-9)
        at_most(_DIAMETER, np.sqrt(area * 4 / math.pi))
        for later in range(1, self._count):
            taken = (tanks[:, :later, _SITE] == tanks[:, [later], _SITE]).any(axis=1)
            tanks[taken, later, _SITE] = 0
        tanks[tanks[..., _SITE] == 0] = 0
        order = np.argsort(-tanks[..., _SITE], axis=1, kind="stable")
        return np.take_along_axis(tanks, order[..., None], axis=1).reshape(genes.shape)

    def moves(
        self, genes: np.ndarray, swing: Swing, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Build one more tank, shaped to the heads at its site. Drop, move or reshape the rest."""
        tanks = genes.reshape(self._count, _GENES)
        free = rng.permutation(np.setdiff1d(1 + np.arange(len(self._sites)), tanks[:, _SITE]))
        unbuilt = np.flatnonzero(tanks[:, _SITE] == 0)[:1]
        for slot in [*np.flatnonzero(tanks[:, _SITE]), *unbuilt[: len(free)]]:
            tank, own = tanks[slot], slot * _GENES + np.arange(_GENES)
            if not tank[_SITE]:
                sites = np.resize(free, min(_SITES_TRIED, 2 * len(free)))
                yield own, np.array([self._fitted(site, swing, rng) for site in sites])
                continue
            yield own[:1], np.r_[0, free[:_SITES_TRIED]][:, None]
            for gene in range(1, _GENES):
                yield own[[gene]], values_near(tank[gene], self.sizes[gene], rng)

    def _fitted(self, site: int, swing: Swing, rng: np.random.Generator) -> np.ndarray:
        """A tank of random size, whose range lies within the swing of the head at its site."""
        tank = (rng.beta(2, 2) * self.sizes[:_GENES]).astype(np.int64)
        low, high = (heads[self._nodes[site - 1]] for heads in swing)
        tank[_SITE], tank[_FILL] = site, 0
        for gene, share in zip((_BOTTOM, _TOP), np.sort(rng.random(2)), strict=True):
            tank[gene] = np.abs(self._grids[gene] - low - share * (high - low)).argmin()
        return tank

    def _decoded(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Designs x tanks x: the genes, and the values of `_SOURCE_BLOCKS`."""
        tanks = self.canonical(genes).reshape(-1, self._count, _GENES)
        width, bottom, top, reserve, fill, _ = (
            values[tanks[..., gene]] for gene, values in self._grids.items()
        )
        start, high = reserve + fill * (top - bottom), reserve + (top - bottom)
        return tanks, np.stack([start, bottom - reserve, 0 * top, high, width, reserve], axis=-1)

    def values(self, genes: np.ndarray) -> np.ndarray:
        tanks, shapes = self._decoded(genes)
        idle = [*self._idle, self._grids[_RISER][-1], self._roughness[-1], parameters.HELD_CLOSED]
        values = np.tile(np.array(idle)[:, None], (len(genes), 1, len(self._sites)))
        rows, slots = np.nonzero(tanks[..., _SITE])
        riser = tanks[rows, slots, _RISER]
        pipe = self._grids[_RISER][riser], self._roughness[riser], riser * 0 + parameters.AS_IN_FILE
        values[rows, :, tanks[rows, slots, _SITE] - 1] = np.c_[shapes[rows, slots], *pipe]
        return values.reshape(len(genes), len(self.parameters))

    def _price(self, shapes: np.ndarray) -> np.ndarray:
        return np.interp(_volume(shapes[..., 4], shapes[..., 3]), self._volumes, self._prices)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        tanks, shapes = self._decoded(genes)
        prices = self._price(shapes) + self._riser_price[tanks[..., _RISER]]
        return np.where(tanks[..., _SITE] > 0, prices, 0).sum(axis=1)

    def diameters(self) -> np.ndarray:
        return self._grids[_RISER]

    def laid(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tanks = self._decoded(genes)[0]
        risers = self._grids[_RISER][tanks[..., _RISER]] * (tanks[..., _SITE] > 0)
        return risers, np.full(self._count, self._length)

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        built = [name for name in self._tanks if choices.get(name) is not None]
        if len(built) > self._count:
            raise InputError(f"NewTank allows {self._count} of {listing(built)}; raise its count.")
        tanks = np.zeros((self._count, _GENES), dtype=np.int64)
        for slot, name in enumerate(built):
            alone = np.zeros_like(tanks)
            alone[0] = tanks[slot] = self._encode_one(name, choices[name])
            if (self.canonical(alone.reshape(1, -1)) != alone.ravel()).any():
                raise InputError(
                    f"Tank {name!r} cannot be built: max_elevation must be above min_elevation, "
                    "the floor no lower than the site, and the volume at most "
                    f"{self._volumes[-1]:.6g} cubic {self._units.length}."
                )
        for name in self._tanks:
            choices.pop(name, None)
        return self.canonical(tanks.reshape(1, -1))[0]

    def _encode_one(self, name: str, choice: Any) -> list[int]:
        if not is_mapping(choice):
            raise InputError(f"Tank {name!r} takes a dict of {listing(_DIMENSIONS)}.")
        for key in set(choice) - set(_DIMENSIONS):
            raise unknown("dimension", key, _DIMENSIONS, f"Tank {name!r}")
        genes = [1 + self._tanks.index(name)]
        for key, values in zip(_DIMENSIONS, self._grids.values(), strict=True):
            optional = len(values) == 1 or key == "initial_fill"
            given = choice.get(key, values[0] if optional else None)
            gaps = np.abs(values - (np.inf if given is None else number(given, f"{name} {key}")))
            if gaps.min() > 1e-6:
                offered = listing((f"{value:g}" for value in values), 30)
                raise InputError(
                    f"Tank {name!r} cannot have {key} {given}. Choose from: {offered}."
                )
            genes.append(int(gaps.argmin()))
        return genes

    def _built(self, genes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        tanks, shapes = self._decoded(genes[None])
        for tank, shape in zip(tanks[0, ::-1], shapes[0, ::-1], strict=True):
            if tank[_SITE]:
                yield tank[_SITE] - 1, tank, shape

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        return {
            self._tanks[site]: {
                _DIMENSIONS[gene - 1]: float(of[tank[gene]]) for gene, of in self._grids.items()
            }
            for site, tank, _ in self._built(genes)
        }

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        lines, unit = {}, self._units.length
        for site, tank, shape in self._built(genes):
            _, floor, _, high, width, reserve = shape
            lines[self._tanks[site]] = {
                "action": "new tank",
                f"tank diameter ({unit})": width,
                f"floor ({unit})": floor,
                f"min elevation ({unit})": floor + reserve,
                f"max elevation ({unit})": floor + high,
                "initial fill": self._grids[_FILL][tank[_FILL]],
                f"volume ({unit}3)": _volume(width, high),
                "cost": float(self._price(shape)),
            }
            lines[self._risers[site]] = {
                "action": "riser",
                "diameter": self._grids[_RISER][tank[_RISER]],
                "roughness": self._roughness[tank[_RISER]],
                "length": self._length,
                "cost": self._riser_price[tank[_RISER]],
            }
        return lines

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        for site, tank, shape in self._built(genes):
            floor = closing_floor(self._units.flow, *shape[1:5].tolist())
            self._write(editor, site, np.r_[shape[0], floor, shape[2:]], tank[_RISER])

    def _write(self, editor: InpEditor, site: int, shape: np.ndarray, riser: int) -> None:
        start, floor, low, high, width, _ = shape
        tank, size = self._tanks[site], (self._grids[_RISER][riser], self._roughness[riser])
        editor.add("TANKS", [tank, floor, start, low, high, width, 0])
        ends = self._sites[site], tank
        editor.add("PIPES", [self._risers[site], *ends, self._length, *size, 0, "Open"])
        if not np.isnan(self._places[site]).any():
            editor.add("COORDINATES", [tank, *self._places[site]])


def _volume(diameter: Any, depth: Any) -> Any:
    return math.pi / 4 * diameter**2 * depth

"""The decided pipes as the linear models see them, in metres and cubic metres per second.

A *mix* is genes x options: the share of each pipe's length that is built as each option.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working

_WATER_VISCOSITY = 1.022e-6
_VELOCITY_HEAD = 0.08258  # 8 / (g pi^2)
_DIAMETER_EXPONENT = {"H-W": 4.871, "D-W": 4.8, "C-M": 5.333}
_LEAST_VELOCITY = 0.01


class Setting(NamedTuple):
    """Parameters and their values, which stand for a mix in EPANET."""

    parameters: np.ndarray
    values: np.ndarray


def pipes_of(working: Working) -> Pipes:
    """The tables, kept with the problem."""
    return working.tables("guided pipes", lambda: Pipes(working))


class Pipes:
    """Tables of pipes x options. A pipe and its duplicate count as one."""

    def __init__(self, working: Working) -> None:
        part, self.structure = working.pipes, working.structure
        structure, self._layout = self.structure, working.model.parameters
        self.links, self.twins, self.gene_of = part.links, part.twins, part.gene_of
        self.sizes, self._genes = part.sizes, working.genes
        self._held = np.zeros(0, dtype=np.int64), np.zeros(0)
        self.flow_unit = CUBIC_METRES_PER_SECOND[structure.units.flow]
        self.diameter_unit = METRES[structure.units.diameter]
        self.exponent = 1.852 if structure.units.headloss == "H-W" else 2.0
        self.valid = np.arange(self.sizes.max(initial=1)) < self.sizes[:, None]
        self.price = part.gene_price[:, : self.valid.shape[1]]
        # Past a gene's last option the tables repeat that option, never the file's own pipe.
        last = np.minimum(np.arange(self.valid.shape[1]), self.sizes[self.gene_of, None] - 1)
        self.diameter, self.roughness, self.twin_diameter, self.twin_roughness = (
            np.take_along_axis(table, last, axis=1)
            for table in (part.diameter, part.roughness, part.twin_diameter, part.twin_roughness)
        )
        self._absent = np.take_along_axis(part.absent, last, axis=1)
        self._typical_flow = np.pi / 4 * (self.diameter.mean(axis=1) * self.diameter_unit) ** 2
        first_rows = np.searchsorted(self.gene_of, np.arange(len(self.sizes)))
        strength = np.add(*self.conductances(self._typical_flow))[first_rows]
        self.strength = np.where(self.valid, strength, np.inf)
        self.by_strength = np.argsort(self.strength, axis=1, kind="stable")
        self.rank = np.argsort(self.by_strength, axis=1)

    def beside(self, others: np.ndarray) -> Pipes:
        """These tables, where a `setting` also sets the genes that are not pipes."""
        own, pipes = len(self._genes.pipes.parameters), copy.copy(self)
        values = self._genes.values(np.r_[0 * self.sizes, others][None])[0]
        pipes._held = self._genes.parameters[own:], values[own:]
        return pipes

    def resistance(
        self, links: np.ndarray, diameter: np.ndarray, roughness: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        """Head loss over flow to the `exponent`, for columns of sizes of some links."""
        structure, formula = self.structure, self.structure.units.headloss
        bore = np.maximum(diameter * self.diameter_unit, 1e-4)
        length = structure.length[links, None] * structure.metres
        flow = np.maximum(np.abs(flow)[:, None], _LEAST_VELOCITY * bore**2)
        if formula == "H-W":
            friction = 10.6668 * length / (roughness**1.852 * bore**4.871)
        elif formula == "C-M":
            friction = 10.29 * length * roughness**2 / bore**5.333
        else:  # Swamee and Jain, with roughness in thousandths of the length unit
            reynolds = 4 * flow / (np.pi * bore * _WATER_VISCOSITY * structure.viscosity)
            relative = roughness * structure.metres / (3700 * bore)
            turbulent = 0.25 / np.log10(relative + 5.74 / np.maximum(reynolds, 3000) ** 0.9) ** 2
            friction = _VELOCITY_HEAD * np.maximum(turbulent, 64 / reynolds) * length / bore**5
        minor = _VELOCITY_HEAD * structure.minor_loss[links, None] / bore**4
        return friction + minor * flow ** (2 - self.exponent)

    def conductances(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Flow under a metre of head loss, through each pipe and through its duplicate."""
        power = -1 / self.exponent
        own = self.resistance(self.links, self.diameter, self.roughness, flow) ** power
        own[self._absent] = 0
        if (self.twins < 0).all():
            return own, np.zeros_like(own)
        twin = self.resistance(self.links, self.twin_diameter, self.twin_roughness, flow) ** power
        return own, twin * (self.twin_diameter > 0)

    def open_conductances(self, flow: np.ndarray, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """As `conductances`, with a trickle through what the loading closes."""
        own, twin = self.conductances(flow)
        if len(case.closed):
            own = own * np.where(np.isin(self.links, case.closed), 1e-3, 1)[:, None]
            twin = twin * ~np.isin(self.twins, case.closed)[:, None]
        return own, twin

    def pure(self, genes: np.ndarray) -> np.ndarray:
        """The mix of a design."""
        mix = np.zeros(self.valid.shape)
        mix[np.arange(len(mix)), genes[: len(mix)]] = 1
        return mix

    def rounded_up(self, mix: np.ndarray, genes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The strongest option in the mix of each gene, or of some."""
        return np.where(mix > 1e-6, self.rank[genes], -1).argmax(axis=1)

    def near(self, mix: np.ndarray, reach: int) -> np.ndarray:
        """Mask of the options within `reach` steps in strength of those in the mix."""
        low = np.where(mix > 1e-9, self.rank, self.rank.shape[1]).min(axis=1, keepdims=True)
        high = np.where(mix > 1e-9, self.rank, -1).max(axis=1, keepdims=True)
        return self.valid & (self.rank >= low - reach) & (self.rank <= high + reach)

    def cost_scale(self, mix: np.ndarray) -> float:
        """A positive cost of the order of this mix's."""
        return max((self.price * mix).sum(), 0.002 * self.price.max(axis=1).sum(), 1e-9)

    def setting(self, mix: np.ndarray, flow: np.ndarray | None = None) -> Setting:
        """Equivalent diameters: those that lose as much head as the mix at `flow`."""
        flow = self._typical_flow if flow is None else flow
        shares, rows, exponent = mix[self.gene_of], np.arange(len(self.links)), self.exponent
        own, twin = self.conductances(flow)
        own_wanted, both_wanted = (
            (shares * conductance**-exponent).sum(axis=1) ** (-1 / exponent)
            for conductance in (own, own + twin)
        )
        main = rows, shares.argmax(axis=1)
        diameter = self._equivalent(self.diameter[main], self.roughness[main], own_wanted, flow)
        at = self._layout.at
        settings = [
            self._held,
            (at(parameters.DIAMETER, self.links), diameter),
            (at(parameters.ROUGHNESS, self.links), self.roughness[main]),
        ]
        if (twinned := self.twins >= 0).any():
            main = rows, ((shares + 1e-9) * (self.twin_diameter > 0)).argmax(axis=1)
            wanted = np.maximum(both_wanted - own_wanted, 1e-4 * own_wanted)
            roughness = self.twin_roughness[main]
            guess = np.where(twinned, self.twin_diameter[main], diameter)
            diameter = self._equivalent(guess, roughness, wanted, flow)
            unbuilt = wanted <= 1e-4 * own_wanted
            for block, values in (
                (parameters.DIAMETER, diameter),
                (parameters.ROUGHNESS, roughness),
                (parameters.LINK_STATE, unbuilt * parameters.HELD_CLOSED),
            ):
                settings.append((at(block, self.twins[twinned]), values[twinned]))
        return Setting(*map(np.concatenate, zip(*settings, strict=True)))

    def _equivalent(
        self, diameter: np.ndarray, roughness: np.ndarray, conductance: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        power = 1 / _DIAMETER_EXPONENT[self.structure.units.headloss]
        for _ in range(2):
            found = self.resistance(self.links, diameter[:, None], roughness[:, None], flow)[:, 0]
            diameter = diameter * (found * conductance**self.exponent) ** power
        return diameter

    def flows(self, link_flows: np.ndarray) -> np.ndarray:
        """Each pipe's flow with its duplicate's, from EPANET's flows."""
        beside = np.where(self.twins >= 0, link_flows[self.twins], 0)
        return (link_flows[self.links] + beside) * self.flow_unit

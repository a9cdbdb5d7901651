"""A problem as those who solve it see it: the one seam between a `Problem` and the layers above."""

from __future__ import annotations

import collections
import dataclasses
import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wdnrel.errors import InputError, unknown
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import model_of
from wdnrel.problem.decisions.decision import Decision, Edits, Part
from wdnrel.problem.decisions.edits.part import EditPart
from wdnrel.problem.decisions.genes import Genes
from wdnrel.problem.decisions.pipe_part import PipePart
from wdnrel.problem.loadings.case import Binder, Case
from wdnrel.problem.loadings.loading import Loading, PipeOutages
from wdnrel.problem.loadings.outages import outage_cases
from wdnrel.problem.loadings.power_cuts import PowerCuts, power_cut_case
from wdnrel.problem.network import Network
from wdnrel.problem.prices.energy import Energy
from wdnrel.support.by_id import positions
from wdnrel.support.kept import Kept


@dataclass(frozen=True)
class Statement:
    """What the user asked for. The field names are part of the saved format."""

    network: Network
    decisions: Sequence[Decision]
    limits: Mapping[str, Any]
    loadings: Sequence[Loading | PipeOutages] = ()
    energy: Energy | None = None
    exempt: Mapping[str, Sequence[str]] = field(default_factory=dict)  # junctions, by loading


def _parts(decisions: Sequence[Decision], editor: InpEditor) -> tuple[PipePart, list[Part]]:
    """Plan the decisions, each of which adds its candidate elements to the working text."""
    own, plans = model_of(editor.result()).structure, []
    for decision in sorted(decisions, key=lambda each: not each._adds_links):
        plans.append(decision._plan(own, editor))
        if decision._adds_links:
            own = model_of(editor.result()).structure
    pipes = PipePart([g for plan in plans if isinstance(plan, list) for g in plan], own, editor)
    others = [plan for plan in plans if isinstance(plan, Part)]
    if edits := [plan for plan in plans if isinstance(plan, Edits)]:
        others.insert(0, EditPart(edits, own, editor))  # its export adds pumps for the rest
    return pipes, others


class Working:
    """The working model, which has every candidate element, with the genes and cases bound to it.

    It never changes.
    """

    def __init__(self, statement: Statement, owner: Any) -> None:
        self.statement, self.network = statement, statement.network
        # Weakly, or a problem that is dropped would keep its files open until a full collection.
        self._owner, self._owner_class = weakref.ref(owner), type(owner)
        self._whole: Working | None = None  # see `holding`
        self.tables = Kept()  # what measures and searches work out once for a problem
        self._other_cases = Kept()
        editor = self.editor()
        self.pipes, others = _parts(statement.decisions, editor)
        self.model = model_of(editor.result(), tuple(name for p in others for name in p.schedules))
        self.structure = self.model.structure
        for part in (self.pipes, *others):
            part.attach(self.model)
        self.genes = Genes(self.pipes, others)
        self.bind = Binder(self.model, statement.limits, self.pipes.duplicates)
        self.has_default = all(each._is_emergency for each in statement.loadings)
        self.severed: dict[str, list[str]] = {}  # by pipe, the junctions that its loss cuts off
        self.cases = self._exempted(self._expanded())
        self._named = {case.name: case for case in self.cases}
        # By power cut, the loading that it starts from, where that is one of the problem's.
        self.follows = {
            cuts: normal
            for cuts in self.cases
            if isinstance(cuts.loading, PowerCuts)
            for normal in self.cases
            if normal.loading == cuts.loading.like
        }
        self.energy_case = self.case(statement.energy.loading) if statement.energy else None

    def editor(self) -> InpEditor:
        """On the user's text with the problem's own tariff, if it has one."""
        editor = InpEditor(self.network._inp)
        if self.statement.energy is not None:
            self.statement.energy._write(self.network._model.structure, editor)
        return editor

    def _bound(self, loading: Loading) -> Case:
        if isinstance(loading, PowerCuts):
            return power_cut_case(loading, self.bind)
        return self.bind(loading)

    def _expanded(self) -> list[Case]:
        cases = []
        for loading in [*[Loading("base")] * self.has_default, *self.statement.loadings]:
            if isinstance(loading, Loading):
                cases.append(self._bound(loading))
                continue
            more, lost = outage_cases(self.bind(loading.like), loading.pipes, self.pipes.duplicates)
            cases += more
            self.severed |= lost
        for name, count in collections.Counter(case.name for case in cases).items():
            if count > 1:
                raise InputError(
                    f"Two loadings are named {name!r}; give each its own name. `fire_flows` and "
                    "`pipe_outages` take name= too."
                )
        return cases

    def _exempted(self, cases: list[Case]) -> list[Case]:
        exempt, junctions = self.statement.exempt, self.structure.junctions
        return [
            case.without_floor(positions(exempt[case.name], junctions, "junction", "exempt"))
            if exempt.get(case.name)
            else case
            for case in cases
        ]

    def case(self, loading: Loading | str | None) -> Case:
        """One of the problem's loadings, by default its first, or any other."""
        if loading is None:
            return self.cases[0]
        own = self._named.get(loading.name if isinstance(loading, Loading) else str(loading))
        if own is not None and loading in (own.name, own.loading):
            return own
        if not isinstance(loading, Loading):
            if one := next(filter(None, (case.named(str(loading)) for case in self.cases)), None):
                return self._other_cases(repr(one.loading), lambda: one)
            raise unknown("loading", loading, self._named, "loading")
        return self._other_cases(repr(loading), lambda: self._bound(loading))

    @functools.cached_property
    def solves(self) -> int:
        """About how many solves one design takes in all the loadings."""
        return sum(case.steps for case in self.cases)

    @functools.cached_property
    def work(self) -> int:
        """About how many microseconds those take; the same on every machine."""
        return sum(case.work for case in self.cases)

    @property
    def owner(self) -> Any:
        """The user's `Problem` or, once nobody holds that, another with the same insides."""
        if self._whole is not None:
            return self._whole.owner
        if (owner := self._owner()) is None:
            owner = object.__new__(self._owner_class)
            owner._working, self._owner = self, weakref.ref(owner)
        return owner

    def restated(self, **changes: Any) -> Working:
        """That of a problem with some fields of the statement changed."""
        working: Working = self.owner._of(dataclasses.replace(self.statement, **changes))._working
        return working

    def holding(self, held: np.ndarray) -> Working:
        """The same model with only the pipes to choose, and the other genes at these values.

        Tanks' limits are lifted, since the linear models of pipes cannot see them.
        """

        def lifted(case: Case) -> Case:
            limits = dataclasses.replace(case.tank_limits, lifted=True)
            return dataclasses.replace(case, tank_limits=limits)

        def make() -> Working:
            alone = object.__new__(Working)
            vars(alone).update(vars(self), genes=self.genes.holding(held), tables=Kept())
            alone._whole = self._whole or self
            alone.cases = [lifted(case) for case in self.cases]
            alone._named = {case.name: case for case in alone.cases}
            return alone

        return self.tables(("holding", held.tobytes()), make)

    def __reduce__(self) -> tuple:
        if len(self.genes.held):
            return Working.holding, (self.owner._working, self.genes.held)
        return getattr, (self.owner, "_working")

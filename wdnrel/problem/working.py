"""A problem as those who solve it see it: the one seam between a `Problem` and the layers above."""

from __future__ import annotations

import collections
import dataclasses
import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from wdnrel.errors import InputError, unknown
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import model_of
from wdnrel.problem.decisions.decision import Decision, Edits, Part
from wdnrel.problem.decisions.edits.part import EditPart
from wdnrel.problem.decisions.genes import Genes
from wdnrel.problem.decisions.pipe_part import PipePart
from wdnrel.problem.loadings.binder import Binder
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.default import (
    can_fill_tanks,
    default_loading,
    has_storage,
    running_loading,
    sustained,
)
from wdnrel.problem.loadings.loading import Loading, PipeOutages
from wdnrel.problem.loadings.outages import outage_cases
from wdnrel.problem.loadings.power_cuts import PowerCuts, power_cut_case
from wdnrel.problem.network import Network
from wdnrel.problem.prices.energy import Energy
from wdnrel.support.by_id import PerElement, positions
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
    growth: PerElement = None  # a factor on every loading's demands; see `Problem.grown`
    year: float = 0  # of a plan, with which break rates rise
    # Those that formats 1 and 2 were saved under: a snapshot by default, limits only where there is
    # demand and at the loading's own step, nothing asked of tanks that is not stated, and measures
    # of the first loading alone.
    first_rules: bool = False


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
        editor = self.editor()
        self.pipes, others = _parts(statement.decisions, editor)
        self.model = model_of(editor.result(), tuple(name for p in others for name in p.schedules))
        self.structure = self.model.structure
        for part in (self.pipes, *others):
            part.attach(self.model)
        self.genes = Genes(self.pipes, others)
        self.has_default = all(each._is_emergency for each in statement.loadings)
        self._loadings, self._added = self._stated_and_added()
        self._bind_cases(owner)

    def grown(self, growth: PerElement, year: float, owner: Any) -> Working:
        """That of another problem, which differs only in these; the model is shared."""
        other = object.__new__(Working)
        vars(other).update({k: v for k, v in vars(self).items() if k not in vars(Working)})
        other.statement = dataclasses.replace(self.statement, growth=growth, year=year)
        other._bind_cases(owner)
        return other

    def _bind_cases(self, owner: Any) -> None:
        # Weakly, or a problem that is dropped would keep its files open until a full collection.
        self._owner, self._owner_class = weakref.ref(owner), type(owner)
        self.tables = Kept()  # what measures and searches work out once for a problem
        self._other_cases = Kept()
        asked = self.statement
        self.bind = Binder(self.model, self.genes, asked.limits, asked.growth, asked.first_rules)
        self.severed: dict[str, list[str]] = {}  # by pipe, the junctions that its loss cuts off
        self.cases = self._exempted(self._expanded())
        self._named = {case.name: case for case in self.cases}
        self.energy_case = self._priced()
        # By power cut, the loading that it starts from, where that is one of the problem's.
        self.follows = {
            cuts: normal
            for cuts in self.cases
            if isinstance(cuts.loading, PowerCuts)
            for normal in self.cases
            if normal.loading == cuts.loading.like
        }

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

    def _stated_and_added(self) -> tuple[list[Loading | PipeOutages], list[Loading]]:
        """The loadings, with any default; and a period where tanks or a bill have none."""
        statement, own = self.statement, self.network._model
        stated, energy = list(statement.loadings), statement.energy
        unlimited = energy is None and all(each is None for each in statement.limits.values())
        # Valves that stand open change no flow, so the file's own tanks are no fault of theirs.
        only_valves = bool(statement.decisions) and not len(self.genes.parameters)
        inert = only_valves and unlimited and not stated
        if statement.first_rules or inert:
            return [Loading("base")] * self.has_default + stated, []
        billed = energy is not None and energy.loading is None
        if self.has_default:
            base = default_loading(self.model, own.structure, energy is not None)
            stores = has_storage(self.model, own.structure) and not base.duration
            if stores and (
                billed or (statement.decisions and can_fill_tanks(self.model, self.genes))
            ):
                return [base, *stated], [sustained("refilling", self.model, own.structure)]
            return [base, *stated], []
        periods = any(isinstance(e, Loading) and e.duration and not e._is_emergency for e in stated)
        if periods or not billed:
            return stated, []
        priced = running_loading("energy", self.model, own.structure, True)
        return stated, [priced] * bool(priced.duration)

    def _priced(self) -> Case | None:
        """The case whose energy is paid for. Its tanks must recover, unless its loading says."""
        if (energy := self.statement.energy) is None:
            return None
        if self.statement.first_rules:
            return self.case(energy.loading)
        if energy.loading is None:
            periods = (c for c in self.cases if c.extended and not c.loading._is_emergency)
            case = min(periods, key=self._unlike_the_year, default=self.cases[0])
        else:
            case = self.case(energy.loading)
        unsaid = case.loading.tank_recovery is None and not case.tank_limits.period
        if case.extended and unsaid and case in self.cases:
            at = self.cases.index(case)
            limits = dataclasses.replace(case.tank_limits, recovery=True)
            case = dataclasses.replace(case, tank_limits=limits)
            self.cases[at] = self._named[case.name] = case
        return case

    def _unlike_the_year(self, case: Case) -> tuple[bool, float, float]:
        """Least for a whole day at the file's own demands; of two as near, for the heavier."""
        more = case.demand.sum() - self.bind.growth @ self.structure.demand(*case.clock[:2])
        return case.loading.duration < 24, round(abs(more), 6), -round(more, 6)

    def _expanded(self) -> list[Case]:
        cases = []
        for loading in [*self._loadings, *self._added]:
            if isinstance(loading, Loading):
                case, at = self._bound(loading), self.structure.junction_index
                hydrants = [at[name] for name in loading.extra_flow or ()]
                if not (hydrants and case.background.absent[hydrants].all()):
                    cases.append(case)
                continue
            intact = self.bind(loading.like, emergency=True)
            more, lost = outage_cases(intact, loading.pipes, self.pipes.duplicates)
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

    @property
    def implicit(self) -> list[Case]:
        """The cases that the user did not state."""
        return self.cases[: self.has_default] + [c for c in self.cases if c.loading in self._added]

    @property
    def ordinary(self) -> list[Case]:
        """The cases that measures answer for: no emergencies, and none added for tanks or bills."""
        if self.statement.first_rules:
            return self.cases[:1]
        return [c for c in self.cases if not (c.loading._is_emergency or c.loading in self._added)]

    @functools.cached_property
    def solves(self) -> int:
        """About how many solves one design takes in all the loadings."""
        return sum(case.steps for case in self.cases)

    @functools.cached_property
    def finer_solves(self) -> int:
        """About how many more it takes at finer steps, if it passes them all."""
        return sum(finer.steps for case in self.cases for finer in case.refinements)

    @property
    def finer_work(self) -> int:
        """As `work`, for those."""
        return self.finer_solves * len(self.structure.links)

    @functools.cached_property
    def work(self) -> int:
        """About how many microseconds those take; the same on every machine."""
        return sum(case.work for case in self.cases)

    @property
    def owner(self) -> Any:
        """The user's `Problem` or, once nobody holds that, another with the same insides."""
        if (owner := self._owner()) is None:
            owner = object.__new__(self._owner_class)
            owner._working, self._owner = self, weakref.ref(owner)
        return owner

    def restated(self, **changes: Any) -> Working:
        """That of a problem with some fields of the statement changed."""
        working: Working = self.owner._of(dataclasses.replace(self.statement, **changes))._working
        return working

    def __reduce__(self) -> tuple:
        return getattr, (self.owner, "_working")

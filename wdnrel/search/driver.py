"""Drive a method step by step, confirm what it found, and make the result."""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from wdnrel.problem.design import Design
from wdnrel.problem.measure import MeasureError
from wdnrel.search.archive import evenly
from wdnrel.search.budget import Stop
from wdnrel.search.method import Method
from wdnrel.search.obstacles import has_stalled, proven_impossible, warn_of_reach
from wdnrel.search.pricing import RETURNED, reserve
from wdnrel.search.progress import Progress, ProgressBar
from wdnrel.search.record import Record
from wdnrel.search.run import Run, Snapshot, State
from wdnrel.search.saving.checkpoint import Checkpoint, stamp
from wdnrel.search.scoring import OBJECTIVE, score_designs, violation
from wdnrel.search.verdict.confirmation import Confirmation
from wdnrel.search.verdict.estimates import Verdict, last_scores
from wdnrel.search.verdict.outcome import column_names, make_result
from wdnrel.support.ledger import ledger

_MOST_ROUNDS = 4
_FOR_TRIALS = 0.1  # of the budget, to learn whether the limits are within reach
_SECONDS_AFTER_INTERRUPT = 1.0
_SEEDS_FOR_NEXT_ROUND = 10


class Driver:
    """One call of `optimize`."""

    def __init__(
        self, run: Run, method: Method, checkpoint: Checkpoint | None, callback: Callable | None
    ) -> None:
        self._run, self._method = run, method
        self._checkpoint, self._callback = checkpoint, callback
        self._asked = run.goals  # a method may search on stand-ins, but these are confirmed
        self._working = run.working
        self._state: State | None = None
        self._doubtful = False  # whether every trial design missed the same limit
        self._going, self._round, self._tried, self._confirming = True, 1, 0, 0
        names = column_names(self._asked)
        objectives = [names[measure] for measure in self._asked.objectives]
        columns = ["step", "solves", "seconds", *objectives, "violation", "designs"]
        self._history: dict[str, list[float]] = {name: [] for name in dict.fromkeys(columns)}
        self._objective_names = objectives
        if checkpoint is not None:
            driver = weakref.proxy(self)  # a cycle would keep the problem's files open
            run.listener = lambda snapshot: checkpoint.note(driver._completed(snapshot))

    def result(self, bar: ProgressBar, saved: dict[str, Any] | None) -> Record:
        run, reason = self._run, "impossible"
        impossible = self._impossible()
        if impossible is None:
            trials = run.budget.portion(_FOR_TRIALS)
            with contextlib.suppress(Stop), ledger.watched(trials.enforce):
                most = _FOR_TRIALS * run.budget.max_solves
                self._doubtful = warn_of_reach(run.working, run.workers, most)
        if saved is not None:
            self._restore(saved)
        while True:
            try:
                if impossible is None and reason != "interrupted":
                    reason = self._search(bar)
                result = self._conclude(bar, reason, impossible)
            except MeasureError as error:
                error.result = self._salvage()
                raise
            except KeyboardInterrupt:
                if reason == "interrupted":
                    raise  # the user will not wait even for a short confirmation
                reason = "interrupted"
                self._hurry()
                continue
            if result is not None:
                return result

    def _impossible(self) -> str | None:
        return proven_impossible(self._run.working)

    def _conclude(self, bar: ProgressBar, reason: str, impossible: str | None) -> Record | None:
        """The result, or None if another round of searching has been set up."""
        run = self._run
        details = {} if self._state is None else self._method._finish(run, self._state)
        if not len(run.archive):
            genes = np.tile(run.working.genes.strongest(), (1, len(run.tree)))
            run.archive.offer(genes, last_scores(run, genes))
        self._record(force=True)
        bar.show(run, "Confirming")
        before = run.budget.solves
        verdict = self._confirm()
        if not verdict.genes and self._try_again(verdict, reason):
            self._confirming += run.budget.solves - before
            return None
        result = self._make(verdict, reason, impossible, details, before)
        bar.show(run, "Done")
        return result

    def _confirm(self) -> Verdict:
        self._asked = dataclasses.replace(self._asked, working=self._run.working)
        reserve(self._run, self._asked)
        return Confirmation(self._run, self._asked, self._tried).verdict()

    def _make(
        self, verdict: Verdict, reason: str, impossible: str | None, details: dict, searched: int
    ) -> Record:
        facts = {"stop_reason": reason, "details": details, "_history": self._history}
        searched -= self._confirming
        return make_result(
            self._run, self._asked, self._method, verdict, impossible, searched, facts
        )

    def _salvage(self) -> Record | None:
        """The work finished before a user's measure failed."""
        if not len(self._run.archive):
            return None
        searched = self._run.budget.solves
        self._hurry()
        try:
            return self._make(self._confirm(), "error", None, {}, searched)
        except MeasureError:
            return None

    def _hurry(self) -> None:
        budget = self._run.budget
        budget.cancelled.append("hurry")
        budget.max_seconds = min(budget.max_seconds, budget.seconds + _SECONDS_AFTER_INTERRUPT)

    def _watch(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.flush_if_due()
        self._run.budget.enforce()

    def _search(self, bar: ProgressBar) -> str:
        run = self._run
        try:
            while True:
                reserve(run, self._asked)
                run.pause(self._state)
                if not self._going:
                    assert self._state is not None
                    return self._method._why_ended(self._state)
                if len(run.archive):
                    run.budget.check()
                with ledger.watched(self._watch):
                    self._state, self._going = run.advance(self._method, self._state)
                self._record()
                bar.show(run)
                if self._doubtful and has_stalled(run.working, self._history, run.budget.solves):
                    return "converged"
                if self._callback is not None and len(run.archive) and self._callback(self._news()):
                    run.pause(self._state)
                    return "callback"
        except Stop as stop:
            return str(stop)
        except KeyboardInterrupt:
            self._hurry()
            return "interrupted"
        finally:
            if self._checkpoint is not None:
                self._checkpoint.flush()

    def _try_again(self, verdict: Verdict, reason: str) -> bool:
        """After lucky samples have misled the search, set up another with higher targets."""
        run = self._run
        finished = reason in ("converged", "generations")
        if verdict.optimism <= 0 or not finished or self._round >= _MOST_ROUNDS:
            return False
        if min(run.budget.seconds_left, run.budget.solves_left) <= 0:
            return False
        run.starts = run.archive.genes(slice(_SEEDS_FOR_NEXT_ROUND))
        margin = run.goals.margin + verdict.optimism
        run.restate(dataclasses.replace(self._asked, margin=margin))
        self._state, self._going = None, True
        self._round, self._tried = self._round + 1, verdict.tried
        return True

    def _news(self) -> Progress:
        run = self._run
        best = Design(run.working, run.archive.genes([0])[0])
        spent = run.budget.solves, run.budget.seconds
        return Progress(run.steps, *spent, best, bool(run.archive.feasible))

    def _record(self, force: bool = False) -> None:
        run, scores = self._run, self._run.archive.scores
        if not len(scores) or scores.shape[1] != OBJECTIVE + len(self._objective_names):
            return
        feasible, row = run.archive.feasible, {"violation": float(violation(scores[:1])[0])}
        bests = scores[:, OBJECTIVE:].min(axis=0)
        for name, measure, best in zip(
            self._objective_names, self._asked.objectives, bests, strict=True
        ):
            row[name] = float(-best if measure.maximize else best) if feasible else np.nan
        row["designs"] = len(scores) if feasible and len(bests) > 1 else int(feasible)
        last = [self._history[name][-1:] for name in row]
        if force or repr(last) != repr([[value] for value in row.values()]):
            row |= {"step": run.steps, "solves": run.budget.solves, "seconds": run.budget.seconds}
            for name, value in row.items():
                self._history[name].append(value)

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        """The run's snapshot, with what only the driver knows."""
        rows = len(self._history["step"])
        now = {
            "loop": [self._going, self._round, self._tried, self._confirming],
            "witness": self._witness(),
        }
        return lambda: (
            snapshot()
            | now
            | {"history": {name: row[:rows] for name, row in self._history.items()}}
        )

    def _witness(self) -> bool:
        """Whether the archive's scores are those of the goals that the user asked for."""
        goals, asked = self._run.goals, self._asked
        same = (goals.objectives, goals.constraints) == (asked.objectives, asked.constraints)
        return same and goals.working is self._working

    def _scores_stand(self) -> bool:
        """A function's name does not show that its body has changed, but its values do."""
        goals, archive = self._run.goals, self._run.archive
        rows = evenly(archive.scores[:, OBJECTIVE:], RETURNED)
        exact = [at for at, m in enumerate(goals.objectives) if m not in goals.sampled]
        unsampled = dataclasses.replace(
            goals,
            objectives=tuple(goals.objectives[at] for at in exact),
            constraints=tuple(goals.exact_constraints),
        )
        again = score_designs(unsampled, archive.genes(rows))
        saved = archive.scores[rows, OBJECTIVE:][:, exact]
        return not violation(again).any() and np.allclose(again[:, OBJECTIVE:], saved, 1e-6, 0)

    def _restore(self, saved: dict[str, Any]) -> None:
        run, own = self._run, saved.get("stamp") == stamp()
        self._state = run.restore(saved)
        self._history = {name: saved["history"][name] for name in self._history}
        self._going, self._round, self._tried, self._confirming = saved["loop"]
        judged = saved["witness"] and run.archive.feasible
        stand = judged and self._scores_stand()
        if own and judged and not stand:
            assert self._checkpoint is not None
            raise self._checkpoint.refusal("measures that gave other values")
        if not own:
            run.begin_again(_SEEDS_FOR_NEXT_ROUND, keep_scores=stand)
            self._state, self._going = None, True
        run.budget.resume(*saved["spent"])  # that check is no part of the search

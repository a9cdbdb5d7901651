"""Drive a method step by step, confirm what it found, and make the result."""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from wdnrel.problem.design import Design
from wdnrel.problem.measure import MeasureError
from wdnrel.search.archive import evenly
from wdnrel.search.budget import Stop
from wdnrel.search.method import Method
from wdnrel.search.obstacles import has_stalled, proven_impossible, warn_of_reach
from wdnrel.search.pricing import RETURNED, reserve
from wdnrel.search.progress import Progress, ProgressBar
from wdnrel.search.run import Run, Snapshot, State
from wdnrel.search.saving.checkpoint import Checkpoint, stamp
from wdnrel.search.scoring import OBJECTIVE, score_designs, violation
from wdnrel.search.verdict.confirmation import Confirmation
from wdnrel.search.verdict.estimates import Verdict, last_scores
from wdnrel.search.verdict.outcome import column_names, result_fields
from wdnrel.support.ledger import ledger

Outcome = TypeVar("Outcome")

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
        self._asked = run.goals  # with no margin on their targets
        self._state: State | None = None
        self._doubtful = False  # whether every trial design missed the same limit
        self._going, self._round, self._tried, self._confirming = True, 1, 0, 0
        names = column_names(self._asked)
        self._objective_names = [names[measure] for measure in self._asked.objectives]
        columns = ["step", "solves", "seconds", *self._objective_names, "violation", "designs"]
        self._history: dict[str, list[float]] = {name: [] for name in columns}
        if checkpoint is not None:
            driver = weakref.proxy(self)  # a cycle would keep the problem's files open
            run.listener = lambda snapshot: checkpoint.note(driver._completed(snapshot))

    def result(self, kind: Callable[..., Outcome], progress: bool | None) -> Outcome:
        """Search and confirm. `kind` is the class of the answer."""
        with contextlib.closing(ProgressBar(self._run, progress)) as self._bar:
            self._prepare()
            try:
                return kind(**self._rounds())
            except MeasureError as error:
                with contextlib.suppress(MeasureError):
                    error.result = kind(**self._salvage()) if len(self._run.archive) else None
                raise

    def _prepare(self) -> None:
        """Learn whether the limits are within reach, and take up any checkpoint."""
        run, self._why_impossible = self._run, self._impossible()
        if not self._why_impossible:
            with contextlib.suppress(Stop), ledger.watched(run.budget.portion(_FOR_TRIALS).enforce):
                most = _FOR_TRIALS * run.budget.max_solves
                self._doubtful = warn_of_reach(run.working, run.workers, most)
        if self._checkpoint is not None and self._checkpoint.saved is not None:
            self._restore(self._checkpoint)

    def _rounds(self) -> dict[str, Any]:
        reason = "impossible"
        while True:
            try:
                if not self._why_impossible and reason != "interrupted":
                    reason = self._search()
                if fields := self._conclude(reason):
                    return fields
            except KeyboardInterrupt:
                if reason == "interrupted":
                    raise  # the user will not wait even for a short confirmation
                reason = "interrupted"
                self._hurry()

    def _impossible(self) -> str | None:
        return proven_impossible(self._run.working)

    def _conclude(self, reason: str) -> dict[str, Any] | None:
        """The result's fields, or None if another round of searching has been set up."""
        run = self._run
        details = {} if self._state is None else self._method._finish(run, self._state)
        if not len(run.archive):
            genes = np.tile(run.working.genes.strongest(), (1, len(run.tree)))
            run.archive.offer(genes, last_scores(run, genes))
        self._record(force=True)
        self._bar.show("Confirming")
        before = run.budget.solves
        verdict = self._confirm()
        if not verdict.genes and self._try_again(verdict, reason):
            self._confirming += run.budget.solves - before
            return None
        fields = self._fields(verdict, reason, details, before) | self._facts(reason)
        self._bar.show("Done")
        return fields

    def _confirm(self) -> Verdict:
        self._asked = dataclasses.replace(self._asked, working=self._run.working)
        reserve(self._run, self._asked)
        return Confirmation(self._run, self._asked, self._tried).verdict()

    def _fields(self, verdict: Verdict, reason: str, details: dict, before: int) -> dict[str, Any]:
        """Those of a result's own. `before` is the number of solves before its confirmation."""
        run, why = self._run, self._why_impossible
        fields = result_fields(run, self._asked, self._method, verdict, why, reason, details)
        confirming = self._confirming + run.budget.solves - before
        return fields | {"confirmation_solves": confirming, "_history": self._history}

    def _facts(self, reason: str) -> dict[str, Any]:
        """The fields that a result and a plan have alike."""
        spent = zip(("seconds", "solves", "failed_solves"), self._run.budget.spent, strict=True)
        return dict(spent, stop_reason=reason, seed=self._asked.seed)

    def _salvage(self) -> dict[str, Any]:
        """The work finished before a user's measure failed."""
        before = self._run.budget.solves
        self._hurry()
        return self._fields(self._confirm(), "error", {}, before) | self._facts("error")

    def _hurry(self) -> None:
        budget = self._run.budget
        budget.cancelled.append("hurry")
        budget.max_seconds = min(budget.max_seconds, budget.seconds + _SECONDS_AFTER_INTERRUPT)

    def _watch(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.flush_if_due()
        self._run.budget.enforce()

    def _search(self) -> str:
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
                self._bar.show()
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
        if not len(scores):
            return
        feasible, row = run.archive.feasible, {"violation": float(violation(scores[:1])[0])}
        bests = scores[:, OBJECTIVE:].min(axis=0) * (self._asked.signs if feasible else np.nan)
        row.update(zip(self._objective_names, bests.tolist(), strict=True))
        row["designs"] = len(scores) if feasible and len(bests) > 1 else int(feasible)
        last = [self._history[name][-1:] for name in row]
        if force or repr(last) != repr([[value] for value in row.values()]):
            row |= {"step": run.steps, "solves": run.budget.solves, "seconds": run.budget.seconds}
            for name, value in row.items():
                self._history[name].append(value)

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        """The run's snapshot, with what only the driver knows."""
        now = {
            "loop": [self._going, self._round, self._tried, self._confirming],
            "history": {name: row.copy() for name, row in self._history.items()},
        }
        return lambda: snapshot() | now

    def _exact_scores(self, genes: np.ndarray) -> np.ndarray:
        return score_designs(self._run.goals.exact, genes)

    def _scores_stand(self) -> bool:
        """A function's name does not show that its body has changed, but its values do."""
        goals, archive = self._run.goals, self._run.archive
        rows = evenly(archive.scores[:, OBJECTIVE:], RETURNED // len(self._run.tree.duties) or 1)
        exact = [at for at, m in enumerate(goals.objectives, OBJECTIVE) if m not in goals.sampled]
        again, saved = self._exact_scores(archive.genes(rows)), archive.scores[rows]
        return not violation(again).any() and np.allclose(again[:, exact], saved[:, exact], 1e-6, 0)

    def _restore(self, checkpoint: Checkpoint) -> None:
        run, saved, checkpoint.saved = self._run, checkpoint.saved or {}, None
        own = saved.get("stamp") == stamp()
        self._state = run.restore(saved)
        self._history = {name: saved["history"][name] for name in self._history}
        self._going, self._round, self._tried, self._confirming = saved["loop"]
        # Earlier releases mark an archive that was scored on other goals than the user's.
        judged = saved.get("witness", True) and run.archive.feasible
        stand = judged and self._scores_stand()
        if own and judged and not stand:
            raise checkpoint.refusal("measures that gave other values")
        if not own:
            run.begin_again(_SEEDS_FOR_NEXT_ROUND, keep_scores=stand)
            self._state, self._going = None, True
        run.budget.resume(*saved["spent"])  # that check is no part of the search

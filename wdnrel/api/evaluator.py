"""The way in for a researcher's own algorithm: rows of genes to arrays of scores."""

from __future__ import annotations

import dataclasses
import numbers
import pickle
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from wdnrel.api.optimize import checked_goals
from wdnrel.api.result import Result
from wdnrel.errors import InputError, warn
from wdnrel.methods.given import Given
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.measure import Constraint, Measure
from wdnrel.problem.problem import Problem
from wdnrel.search.budget import Budget
from wdnrel.search.driver import Driver
from wdnrel.search.run import Run, tasks_of
from wdnrel.search.scoring import score_in_full
from wdnrel.support.display import Summarised, counted, listed
from wdnrel.support.workers import Workers


class Evaluator(Summarised):
    """Scores whole populations for an algorithm of your own, such as DEAP's, pymoo's or SciPy's.

    A design is a row of whole numbers, its genes. Call the evaluator on rows to score them, and
    pass the best to `confirm` at the end. It can be pickled; a copy leaves an executor behind.

    Parameters
    ----------
    objectives, constraints, workers
        As for `optimize`.
    """

    def __init__(
        self,
        problem: Problem,
        objectives: Iterable[Measure] | Measure | None = None,
        constraints: Iterable[Constraint] | Constraint = (),
        *,
        workers: Any = None,
    ) -> None:
        goals = checked_goals(problem, objectives, constraints, "Evaluator")
        with Workers(workers):  # so that a bad value is refused here
            self._workers = workers
        self._problem, self._working = problem, problem._working
        self._goals = dataclasses.replace(goals, seed=sum(each._seed for each in goals.sampled))

    @property
    def sizes(self) -> np.ndarray:
        """For each gene, the number of its options; a gene runs from 0 to one less.

        The pipes' genes come first, in the order of the decisions and of their pipes. `Size`
        offers rising diameters, and `Rehabilitate` "keep" and then its works by rising price.
        """
        return self._working.genes.sizes.copy()

    def __call__(self, genes: Any) -> tuple[np.ndarray, np.ndarray]:
        """Score one design for each row of `genes`, whether or not it meets the limits.

        A row always gets the same scores: sampled measures give all designs the same samples,
        which their own `seed` sets.

        Returns
        -------
        F : ndarray
            Designs x objectives, all to be minimised: a measure to be maximised is negated.
        G : ndarray
            Designs x (1 + constraints), met where ``G <= 0``. The first column is 0 if the
            problem's own limits hold, and else grows with the miss, at 1 for a metre of head.
            The others are in each measure's own unit; a sampled one includes the margin that
            confirmation will need.
        """
        rows, goals = self._checked(genes), self._goals
        if not len(rows):
            return np.empty((0, len(goals.objectives))), np.empty((0, 1 + len(goals.constraints)))
        with Workers(self._workers) as pool:
            parts = pool.map(score_in_full, goals, tasks_of(rows, goals.work, pool))
        values, missed = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(missed)

    def design(self, row: Any) -> Design:
        """The design that one row of genes stands for."""
        rows = self._checked(row)
        if len(rows) != 1:
            raise InputError(f"evaluator.design takes one row of genes, not {len(rows)} rows.")
        return Design(self._working, rows[0])

    def genes(self, design: Design) -> np.ndarray:
        """A design's row of genes. A pipe at a diameter that is not on offer gets the nearest."""
        require_design(design, "evaluator.genes")
        if design._working is not self._working:
            design = self._problem.design(design.choices)
        pipes = self._working.pipes
        genes = pipes.nearest(design._genes)
        moved = (genes != design._genes)[pipes.gene_of]
        if names := [name for name, at in zip(pipes.names, moved, strict=True) if at]:
            warn(
                f"No gene leaves {listed('pipe', names)} as in the file, so these genes take the "
                "nearest size in the catalogue."
            )
        return genes

    def confirm(self, genes: Any) -> Result:
        """Check designs as `optimize` checks its own, and return the best of them, or their front.

        Limits are checked at a tight accuracy, and sampled measures on fresh samples, with
        allowance for the number of designs tried. That allowance is for one call: pass all your
        candidates at once, with some safer than the best. `Result.solves` counts this call only.
        """
        rows = np.unique(self._working.genes.canonical(self._checked(genes)), axis=0)
        if not len(rows):
            raise InputError("evaluator.confirm was given no designs; pass one row or more.")
        # Other candidates get other samples, so that no second call can exploit the first's luck.
        seed = zlib.crc32(rows.astype("<i8").tobytes(), self._goals.seed % 2**32)
        with Workers(self._workers) as pool:
            run = Run(dataclasses.replace(self._goals, seed=seed), Budget(None, None), pool, rows)
            return Driver(run, Given(self._goals.seed), None, None).result(Result, progress=False)

    def _checked(self, genes: Any) -> np.ndarray:
        sizes = self._working.genes.sizes
        expected = f"Genes are whole numbers in an array of shape (designs, {len(sizes)})"
        try:
            given = np.asarray(genes)
        except ValueError:
            raise InputError(f"{expected}, but these rows differ in length.") from None
        if given.dtype.kind == "O" and all(isinstance(g, numbers.Real) for g in given.flat):
            given = given.astype(float)
        if given.dtype.kind not in "biuf":
            raise InputError(f"{expected}. For a Design, pass evaluator.genes(design).")
        rows = given.reshape(0, len(sizes)) if given.shape == (0,) else np.atleast_2d(given)
        if rows.shape[1:] != sizes.shape:
            turned = " Pass its transpose, `.T`." * (rows.ndim == 2 and len(rows) == len(sizes))
            raise InputError(f"{expected}, not of shape {given.shape}.{turned}")
        wrong = (rows < 0) | (rows >= sizes)
        if rows.dtype.kind == "f":
            wrong |= rows != np.rint(rows)
        if wrong.any():
            row, gene = np.argwhere(wrong)[0]
            raise InputError(
                f"Gene {gene}{self._about(gene)} must be a whole number from 0 to "
                f"{sizes[gene] - 1}, but row {row} has {rows[row, gene]:.10g}. Round the genes, "
                "and keep each below its `evaluator.sizes`."
            )
        return np.ascontiguousarray(rows, dtype=np.int64)

    def _about(self, gene: int) -> str:
        genes = self._working.pipes.genes
        return f" ({listed('pipe', list(genes[gene].pipes))})" if gene < len(genes) else ""

    def __reduce__(self) -> tuple:
        import cloudpickle  # plain pickle cannot find a function under `measure` by its name

        goals = self._goals
        workers = self._workers if isinstance(self._workers, numbers.Real) else None
        asked = self._problem, goals.objectives, goals.constraints
        return _unpickled, (cloudpickle.dumps(asked), workers)

    def _summary(self) -> tuple[str, dict[str, str]]:
        goals = self._goals
        return f"Evaluator on {self._working.network._inp.name}", {
            "genes": f"{len(self.sizes):,}, with up to {counted(int(self.sizes.max()), 'option')}",
            "F": ", ".join("-" * measure.maximize + measure.name for measure in goals.objectives),
            "G": ", ".join(["the problem's limits", *map(repr, goals.constraints)]),
        }


def _unpickled(asked: bytes, workers: Any) -> Evaluator:
    return Evaluator(*pickle.loads(asked), workers=workers)

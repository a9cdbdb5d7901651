"""Many loadings in one batch, cold or warm, against each loading solved on its own."""

import numpy as np
import pytest
from plain_epanet import shipped

import wdnrel as wr
from wdnrel.problem.survey import survey
from wdnrel.support.ledger import ledger


@pytest.fixture(scope="module", params=["Net3.inp", "ky3.inp", "BWSN_Network_1.inp"])
def design(request):
    network = wr.Network(shipped(request.param))
    pipes, hydrants = list(network.pipes.index[20:50]), list(network.junctions.index[20:90])
    peak = wr.Loading("peak", multiplier=1.2)
    loadings = [peak, *wr.fire_flows(hydrants, 800, 20, like=peak), *wr.pipe_outages(pipes, 20)]
    works = wr.Rehabilitate(pipes, duplicate=wr.Catalog([8], [50]))
    with pytest.warns(wr.WdnrelWarning) if "BWSN" in request.param else np.errstate():
        problem = wr.Problem(network, works, min_pressure=30, loadings=loadings)
    return problem.design(dict.fromkeys(pipes[::3], ("duplicate", 8)))


@pytest.mark.parametrize("warm", [False, True])
def test_a_survey_gives_each_loadings_own_heads(design, warm):
    batch, cases, seen = design._batch, design._working.cases, []
    options = {"accuracy": 1e-5} if warm else {}
    for block in survey(batch, cases, warm=warm, **options):
        for at, head, violation in zip(block.at, block.out.head, block.violation, strict=True):
            alone = cases[at].run(design._working.genes.parameters, batch.values, **options)
            if not alone.failed[0]:
                assert head == pytest.approx(alone.head[0], abs=0.05 * warm, rel=1e-4 * warm)
            assert warm or violation == batch.judge(cases[at], alone)[0]
            seen.append(at)
    assert sorted(seen) == list(range(len(cases)))


def test_outages_of_duplicates_that_are_not_built_share_a_solve(design):
    cases, before = design._working.cases, ledger.solves
    unbuilt = [at for at, case in enumerate(cases) if case.name.endswith("_dup")]
    list(survey(design.problem.design()._batch, cases, unbuilt))
    assert len(unbuilt) == 30 and ledger.solves - before <= 2

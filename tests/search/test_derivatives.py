"""The table's forecasts of what another pipe would do, against what EPANET then finds."""

import numpy as np
import pytest
from random_towns import NEW, PSI, fires, reinforced, town
from village import TEXT

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.methods.guided.repair import Repair
from wdnrel.methods.guided.target import loads_of, own_limits
from wdnrel.problem.batch import Batch
from wdnrel.search.linear import table
from wdnrel.search.linear.margins import columns_of, plain_margins, softened
from wdnrel.search.linear.reading import Reader
from wdnrel.search.scoring import Goals
from wdnrel.search.tree import Duty, Tree

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")


def linearised(working, genes):
    tree = Tree([Duty(0, Goals(working, (wr.Cost(),), (), 0))])
    return Repair(Reader(tree, loads_of(tree, own_limits(tree)), genes), genes, warm=False)


def true_margins(repair, genes):
    """By row of the table."""
    working, rows = repair.reader.working, repair.table.rows
    batch = Batch(working, genes[None])
    margins = np.vstack([plain_margins(batch, [c], batch.simulate(c)) for c in working.cases])
    return margins[repair.table.case[:rows], repair.table.column[:rows]]


def effects(repair, gene, option):
    """By row of the table, as forecast and as found."""
    changed = repair.design.copy()
    changed[gene] = option
    true = true_margins(repair, changed) - (before := true_margins(repair, repair.design))
    forecast = repair.forecast(changed).margin - repair.margin
    soft = softened(repair.reader.working, before, repair.table.column[: repair.table.rows])
    return forecast * np.divide(before, soft, np.ones(len(soft)), where=soft < 0), true


@pytest.mark.parametrize("headloss", ["H-W", "D-W"])
def test_forecasts_for_fires_are_close(headloss):
    prices = wr.Catalog([6, 8, 12], [45, 55, 82], roughness={"H-W": 130, "D-W": 0.1}[headloss])
    errors = []
    for seed in range(4):
        problem = fires(town(seed, headloss=headloss), flow=300, prices=prices, min_pressure=PSI)
        genes = reinforced(problem, seed, 4)._genes
        repair = linearised(problem._working, genes)
        for gene in range(0, len(genes), 3):
            forecast, true = effects(repair, gene, (genes[gene] + 1) % 4)
            large = np.abs(true) > 0.5
            errors += np.abs(forecast[large] / true[large] - 1).tolist()
    assert len(errors) > 50 and np.median(errors) < 0.1
    assert np.quantile(errors, 0.95) < table._LOOPED  # the doubt that the search allows for


def test_a_forecast_is_exact_for_the_only_way():
    def loss(inches, c):  # metres, by Hazen and Williams
        conductance = sum(c * (d * 0.0254) ** 2.63 for d, c in zip(inches, c, strict=True))
        return 10.667 * 304.8 * (950 * 6.30902e-5 / conductance) ** 1.852

    lines = "[JUNCTIONS]\nA 0 50\nB 0 50\n[RESERVOIRS]\nR 100\n[PIPES]\n"
    lines += "1 R A 1000 8 100\n2 A B 1000 6 100\n[OPTIONS]\nUNITS GPM\nACCURACY 1e-7\n"
    loadings, works = wr.fire_flows(["B"], 900, {"B": PSI}), wr.Rehabilitate(duplicate=NEW)
    problem = wr.Problem(wr.Network(InpText(lines)), works, loadings=loadings)
    repair = linearised(problem._working, np.zeros(2, dtype=np.int64))
    gains = [loss([6], [100]) - loss([6, size], [100, 130]) for size in (6, 8, 12)]
    forecasts = [effects(repair, 1, option)[0][-1] for option in (1, 2, 3)]
    assert forecasts == pytest.approx(gains, rel=2e-3)


@pytest.mark.parametrize(
    ("make", "usual", "most"),
    [(wr.benchmarks.hanoi, 0.03, 0.2), (wr.benchmarks.balerma, 0.03, 0.2)],
)
def test_forecasts_for_a_size_less_are_close(make, usual, most):
    working = make()._working
    repair, errors = linearised(working, np.full(len(working.genes.sizes), 4)), []
    (case,), floors = working.cases, columns_of(working).spans["min_pressure"].start
    every_limit = {0: floors + case.limits.floored}
    repair.table.take(repair.reader(repair.design, np.ones(1, dtype=bool), False, every_limit))
    repair.table = repair.table.compacted()
    repair.margin = repair.forecast(repair.design).margin
    for gene in range(0, len(repair.design), len(repair.design) // 15):
        forecast, true = effects(repair, gene, 3)
        errors.append(np.abs(forecast - true).max() / max(np.abs(true).max(), 0.01))
    assert np.median(errors) < usual and max(errors) < most


FINE = {"duration": 24, "step": 1 / 12, "tank_recovery": True, "tank_reserve": 0.5}
TARIFF = wr.Energy([0.05] * 8 + [0.2] * 12 + [0.05] * 4, years=20, interest_rate=0.05)
OPERATIONS = {
    "timed": "[CONTROLS]\nLINK Q CLOSED AT TIME 0\nLINK Q OPEN AT TIME 8\n",
    "on levels": "[CONTROLS]\nLINK Q OPEN IF NODE T BELOW 2.8\nLINK Q CLOSED IF NODE T ABOVE 3.6\n",
}


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(("pipe", "millimetres"), [("1", 250), ("5", 150)])
def test_derivatives_through_time_match_finite_differences(operation, pipe, millimetres):
    """On the tank's lowest and last level, the least pressures and the bill."""
    roughness = {"1": 110, "2": 100, "5": 110}[pipe]
    sizes = wr.Catalog([millimetres, 1.02 * millimetres], [1, 2], roughness=roughness)
    options = {"loadings": [wr.Loading("day", **FINE)], "energy": TARIFF, "min_pressure": 20}
    wide = wr.Network(InpText(TEXT.replace("6 12 0", "6 26 0") + OPERATIONS[operation]))
    problem = wr.Problem(wide, wr.Size(sizes, [pipe]), **options)
    before, after = (problem.design({pipe: size}) for size in (millimetres, 1.02 * millimetres))
    working, repair = problem._working, linearised(problem._working, before._genes)
    forecast, true = effects(repair, 0, 1)
    spans, column = columns_of(working).spans, repair.table.column[: repair.table.rows]
    floors = (column >= spans["min_pressure"].start) & (column < spans["min_pressure"].stop)
    floors &= [
        repair.margin[row] == repair.margin[column == c].min() for row, c in enumerate(column)
    ]
    assert floors.any() and (true[floors] > 1e-3).all()
    assert forecast[floors] == pytest.approx(true[floors], rel=0.2)
    tanks = column >= spans["tank_recovery"].start
    assert true[tanks].max() > 5e-4
    assert forecast[tanks] == pytest.approx(true[tanks], rel=0.1, abs=2e-4)
    if operation == "timed":  # what a pump on levels lifts is taken to stay as it is
        bill = after.cost - before.cost - (after._batch.capital - before._batch.capital)[0]
        assert repair.table.bills[0].change[0, 1] == pytest.approx(bill, rel=0.1)


def test_a_main_that_speeds_cheap_pumping_is_credited_with_the_dear_that_it_spares():
    """The pumps run all night, and by day only keep the tank at the level from which it began."""
    tariff = wr.Energy([0.05] * 4 + [0.3] * 20, years=20, interest_rate=0.05)
    sizes = wr.Catalog([200, 300], [1, 2], roughness=110)
    control = wr.PumpControl(dict.fromkeys("PQ", "T"), levels=[2.99, 3, 5.8, 5.9], periods="tariff")
    network = wr.Network(InpText(TEXT.replace("6 12 0", "6 26 0")))
    problem = wr.Problem(network, [wr.Size(sizes, ["1"]), control], energy=tariff, min_pressure=20)
    levels = {key: {"start": [5.8, 2.99], "stop": [5.9, 3], "on": True} for key in "PQ"}
    before, after = (problem.design(levels | {"1": size}) for size in (200, 300))
    saved = after.cost - before.cost - (after._batch.capital - before._batch.capital)[0]
    (bill,) = linearised(problem._working, before._genes).table.bills.values()
    assert saved < 0 and bill.change[0, 1] == pytest.approx(saved, rel=0.2)

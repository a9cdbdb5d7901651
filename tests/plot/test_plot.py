import dataclasses
import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import odd_ids
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.plot import layout

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return odd_ids.problem(tmp_path_factory.mktemp("plot"))


@pytest.fixture(scope="module")
def front(problem):
    return odd_ids.search(problem, [wr.Cost(), odd_ids.ROBUSTNESS])


def lines(ax):
    return [c for c in ax.collections if isinstance(c, LineCollection) and c.get_segments()]


def coloured_dots(ax):
    dots = [c for c in ax.collections if isinstance(c, PathCollection)]
    (found,) = [c for c in dots if c.get_array() is not None]
    return dict(zip(map(tuple, found.get_offsets().tolist()), found.get_array(), strict=True))


def drawn_text(ax):
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return {text.text for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")}


def test_each_pressure_is_drawn_at_its_own_junction(ax):
    design = wr.benchmarks.two_loop().design({str(n): 304.8 + 50.8 * (n % 3) for n in range(1, 9)})
    assert wr.plot.network(design, junctions="pressure", ax=ax) is ax
    table = design.problem.network.junctions.assign(pressure=design.solve().pressure)
    assert coloured_dots(ax) == {(row.x, row.y): row.pressure for row in table.itertuples()}
    assert "pressure (m)" in drawn_text(ax)


def test_changes_show_only_the_duplicates_that_are_built(ax):
    design = wr.benchmarks.new_york_tunnels().design({"7": ("duplicate", 144)})
    kept, duplicates = lines(wr.plot.network(design, "change", ax=ax))
    assert (len(kept.get_segments()), len(duplicates.get_segments())) == (21, 1)
    bow, ends = duplicates.get_segments()[0], design.problem.network.junctions.loc[["7", "8"]]
    assert sorted(bow[[0, -1]].tolist()) == sorted(ends[["x", "y"]].to_numpy().tolist())
    assert not np.allclose(bow[len(bow) // 2], bow[[0, -1]].mean(axis=0))


def test_diameters_get_a_colour_each_and_a_width(problem, ax):
    (drawn,) = lines(wr.plot.network(problem, ax=ax))
    assert drawn.get_array().tolist() == [0, 0, 1, 2, 2, 3]
    assert np.argsort(drawn.get_linewidths(), kind="stable").tolist() == list(range(6))
    assert {"100", "150", "200", "250", "diameter (mm)"} <= drawn_text(ax)


@pytest.mark.parametrize(
    ("labels", "names"), [(None, [*odd_ids.JUNCTIONS, "_R&D"]), ("pipes", odd_ids.PIPES)]
)
def test_ids_are_drawn_as_typed(problem, ax, labels, names):
    assert set(names) <= drawn_text(wr.plot.network(problem, labels=labels, ax=ax))


def test_a_certain_probability_gets_no_scale_beyond_one(problem, ax):
    wr.plot.network(problem, junctions=dict.fromkeys(odd_ids.JUNCTIONS, 1.0), ax=ax)
    assert ax.figure.axes[1].get_ylim() == (0, 1)


def test_an_extended_period_shows_the_lowest_pressure(ax):
    design = wr.Problem(epyt_inp("Net1.inp"), loadings=[wr.Loading("day", duration=24)]).design()
    wr.plot.network(design, "velocity", "pressure", ax=ax)
    assert sorted(coloured_dots(ax).values()) == sorted(design.solve().pressure.min())
    assert {"lowest pressure (psi)", "greatest velocity (ft/s)", "pump", "tank"} <= drawn_text(ax)


def test_criticality_runs_from_a_loop_s_pipes_to_the_only_main(problem, ax):
    wide = problem.design(dict.fromkeys(odd_ids.PIPES, 250))
    (drawn,) = lines(wr.plot.network(wide, "criticality", ax=ax))
    assert drawn.get_array().tolist() == pytest.approx([0, 0, 0, 0, 100 * 6 / 50, 100], abs=0.01)


def test_pipes_follow_the_file_s_bends_and_missing_nodes_are_placed(tmp_path, ax):
    extra = "[COORDINATES]\n_R&D 0 0\n$x$ 10 0\nÉglise 30 0\n[VERTICES]\n=cmd 5 7"
    paths = lines(wr.plot.network(odd_ids.write_network(tmp_path, extra), ax=ax))[0].get_segments()
    assert [[0, 0], [5, 7], [10, 0]] in [path.tolist() for path in paths]
    ends = np.unique(np.vstack([path[[0, -1]] for path in paths]).round(3), axis=0)
    assert np.isfinite(ends).all() and len(ends) == 6


@given(parents=st.lists(st.integers(0, 1000), min_size=1, max_size=25))
def test_a_layout_keeps_the_nodes_of_any_tree_apart(tmp_path_factory, parents):
    count = len(parents)
    text = "[JUNCTIONS]\n" + "".join(f"{node + 1} 0 1\n" for node in range(count))
    text += "[RESERVOIRS]\n0 50\n[PIPES]\n"
    text += "".join(f"p{n} {p % (n + 1)} {n + 1} 100 12 100\n" for n, p in enumerate(parents))
    path = tmp_path_factory.mktemp("tree") / "tree.inp"
    path.write_text(text)
    structure = wr.Network(path)._model.structure
    places = layout.node_places(structure)
    assert pdist(places).min() > 0.1
    assert np.linalg.norm(places[structure.start] - places[structure.end], axis=1).max() < 2.5
    assert np.array_equal(places, layout.node_places(structure))


def test_a_front_has_the_table_s_points_and_intervals(front, ax):
    table = front.table()
    wr.plot.front(front, mark=front.choose(), label="$a$", ax=ax)
    intervals, dots, ring = ax.collections
    assert dots.get_offsets().tolist() == table[["cost", "robustness"]].to_numpy().tolist()
    bounds = table[["robustness_low", "robustness_high"]].to_numpy()
    assert np.array_equal(np.array(intervals.get_segments())[:, :, 1], bounds)
    assert ring.get_offsets()[0, 0] == front.choose().cost
    assert {"$a$", "95% interval", "robustness"} <= drawn_text(ax)


def test_convergence_ends_at_the_best_cost_and_runs_differ_in_colour(problem, ax):
    result = odd_ids.search(problem)
    for label in "ab":
        wr.plot.convergence(result, label=label, ax=ax)
    assert ax.lines[0].get_ydata()[-1] == result.best.cost
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_reliability_assesses_designs_and_crosses_the_infeasible(problem, front, ax):
    thin = problem.design(dict.fromkeys(odd_ids.PIPES, 100))
    wr.plot.reliability({"$knee$": front.choose(), "thin": thin}, odd_ids.ROBUSTNESS, ax=ax)
    _, dots, crosses = ax.collections
    assert dots.get_offsets().tolist() == [
        [odd_ids.ROBUSTNESS(front.choose()), front.choose().cost]
    ]
    assert crosses.get_offsets().tolist() == [[0, thin.cost]]
    assert "$knee$" in drawn_text(ax)


def test_reliability_takes_a_result_s_confirmed_values(front, ax):
    drawn = wr.plot.reliability(front, ax=ax).collections[1].get_offsets()
    assert drawn.tolist() == front.table()[["robustness", "cost"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r, ax: wr.plot.network(r, "pressure", ax=ax), "junctions='pressure'"),
        (lambda r, ax: wr.plot.network(r, "diamter", ax=ax), "Did you mean 'diameter'"),
        (lambda r, ax: wr.plot.network(r, r.best.solve().head, ax=ax), "pass them as junctions="),
        (lambda r, ax: wr.plot.network(r, {"nope": 1}, ax=ax), "unknown pipe 'nope'"),
        (lambda r, ax: wr.plot.network(r, r.best.table(), ax=ax), "pick one column"),
        (lambda r, ax: wr.plot.network(r, labels=["nope"], ax=ax), "unknown node 'nope'"),
        (lambda r, ax: wr.plot.network(r, ax=[ax]), "one Matplotlib Axes"),
        (lambda r, ax: wr.plot.front(r.best, ax=ax), "what wr.optimize returns"),
        (lambda r, ax: wr.plot.front(r, y="risk", ax=ax), "cost, robustness"),
        (lambda r, ax: wr.plot.reliability([r.best], ax=ax), "Pass one to assess"),
    ],
)
def test_bad_arguments_name_the_cure_and_draw_nothing(front, ax, draw, message):
    with pytest.raises(wr.InputError, match=message):
        draw(front, ax)
    assert not ax.collections


def test_convergence_is_not_flattened_by_a_dear_start(front, ax):
    history = {"solves": [1, 50, 90], "cost": [5000, 120, 100], "designs": [1, 4, 7]}
    run = dataclasses.replace(front, _history=history)
    low, high = wr.plot.convergence(run, y="cost", ax=ax).get_ylim()
    assert 90 < low < 100 < 120 < high < 130
    assert list(wr.plot.convergence(run, ax=ax).lines[1].get_ydata()) == [1, 4, 7]


def test_a_close_up_of_everything_is_no_wider_than_the_town(ax):
    problem = wr.Problem(epyt_inp("Net1.inp"))
    wr.plot.network(problem, around=problem.network.pipes.index, ax=ax)
    town = np.ptp(np.vstack([s for each in lines(ax) for s in each.get_segments()]), axis=0)
    assert 0.8 < (town / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)).max() < 1


def test_pipes_that_a_choice_changes_are_not_drawn_as_kept(ax):
    renewed = {"11": {"diameter": 20}, "12": {"roughness": 140}}
    choice = wr.Choice("main", {"west": (5, {"10": {"diameter": 20}}), "east": (7, renewed)})
    design = wr.Problem(epyt_inp("Net1.inp"), choice).design({"main": "east"})
    wr.plot.network(design, pipes="change", around="works", ax=ax)
    assert "changed" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert [text.get_text() for text in ax.texts if ":" in text.get_text()] == [
        "11: 20 in",
        "12: 10 in",
    ]


def test_a_hydrant_in_several_fires_shows_its_worst(ax):
    design = wr.benchmarks.two_loop().design(dict.fromkeys("12345678", 406.4))
    found = wr.FireCover([["6", "7"], "6"], {"6": 10, "7": 5000}, 10).assess(design, workers=1)
    assert found.nodes.tolist() == [0, 1]
    assert list(coloured_dots(wr.plot.network(design, junctions=found, ax=ax)).values()) == [0, 0]

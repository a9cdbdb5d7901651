"""Odd lines that mean something are read as meant, and exported so that EPANET reads them too."""

import warnings
from pathlib import Path

import pytest
from plain_epanet import assert_same, solved, wntr_heads

import wdnrel as wr

FAULTS = Path(__file__).parents[1] / "data" / "faults"
NOW = wr.Loading("t0", time=0)
# Heads from plain EPANET, on each file or on a twin without its oddity.
HEADS = {
    "two_field_tank": (55.819, 53.240),
    "old_pump_form": (62.400, 59.821),
    "old_pump_form_power": (57.907, 55.329),
    "old_pump_form_curve": (62.584, 60.005),
    "empty_quoted_pattern": (57.819, 55.240),
    "pump_extra_column": (62.400, 59.821),
    "nbsp_in_id": (57.819, 55.240),
    "bad_coordinates": (57.819, 55.240),
    "emitter_backflow_keyword": (57.145, 53.184),
    "three_column_emitters": (57.145, 53.184),
    "status_range": (26.40,),
    "tank_diameter_zero": (22.81,),
}
SAVED = {
    "as it is": lambda text: text.encode(),
    "lower case, Windows": lambda text: text.lower().replace("\n", "\r\n").encode("cp1252"),
    "tabs, CR, UTF-16": lambda text: text.replace(" ", "\t").replace("\n", "\r").encode("utf-16"),
}
NET = """[JUNCTIONS]
A 10 8
B 14 12
[RESERVOIRS]
R 60
[PIPES]
1 R A 800 200 120
2 A B 600 150 120
[PATTERNS]
1 1.2
p 0.5
[OPTIONS]
UNITS LPS
"""
TO_T = "\n[PIPES]\n9 T B 500 100 100"
pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")


def saved(folder, text, encoding="utf-8"):
    path = folder / "odd.inp"
    path.write_bytes(text.encode(encoding))
    return path


def heads(path):
    return wr.Problem(path, loadings=[NOW]).design().solve().head


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("name", HEADS)
def test_known_heads_there_and_in_the_export(name, form, tmp_path):
    path, out = tmp_path / "in.inp", tmp_path / "out.inp"
    path.write_bytes(SAVED[form]((FAULTS / f"{name}.inp").read_text("utf-8")))
    design = wr.Problem(path, loadings=[NOW]).design()
    design.write_inp(out)
    # 2.3.5 overstates the power of a pump in an SI file.
    plain = solved(out, version="2.2" if name.endswith("power") else "2.3")
    found = [design.solve().head, heads(out), plain]
    if form == "as it is":
        found.append(wntr_heads(design.to_wntr(), tmp_path))
    for head in found:
        assert head.tolist()[:2][-len(HEADS[name]) :] == pytest.approx(HEADS[name], abs=0.01)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize(
    ("added", "version"),
    [
        ("[TANKS]\nT 100 p" + TO_T, "2.3"),
        (
            "[TANKS]\nS 50\nT 50 3 0 6 9 0\nU 40 5 0 6 0\n[PIPES]\n7 S A 9 9 9\n8 U A 9 9 9" + TO_T,
            "2.3",
        ),
        ("[RESERVOIRS]\nT 50 3 0 6 9" + TO_T, "2.3"),
        ('[TANKS]\nT 50 3 0 6 9 0 "" YES  ' + TO_T, "2.2"),
        ("[TANKS]\nT 50 3 0 6 9 0 * NO steel" + TO_T, "2.3"),
        ("[PUMPS]\nU R B 30 20 10 5 15 99\nV R A 20 10\nW R A 2", "2.2"),
        ("[PUMPS]\nU R B 20 10\n[CURVES]\npump_curve1 1 1", "2.2"),
        ("[PUMPS]\nU R B POWER 2 SPEED", "2.2"),
        ("[PIPES]\n3 A B 600 150 120 0 Open PVC 1962", "2.3"),
        ("[VALVES]\n3 A B 150 TCV 5 0 x y", "2.3"),
        ("[JUNCTIONS]\nT 10 5 p school" + TO_T, "2.3"),
        ('[JUNCTIONS]\nT 10 5 ""' + TO_T, "2.3"),
        ('[DEMANDS]\nA 5 "" homes\nA 2 p small shops', "2.3"),
        ("[DEMANDS]\nMULTIPLY 1.5", "2.2"),
        ("[DEMANDS] by zone\nA 3", "2.3"),
        ('PATTERN ""', "2.3"),
        ("SPECIFIC GRAVITY\nDEMAND MULTIPLIER 1.5 peak", "2.3"),
        ("[TIMES]\nPATTERN TIME STEP 2:00\nDURATION = 4", "2.3"),
        ("[TAGS]\nNODE Gone old\nNODE A\n[COORDINATES]\nA 1 2 3 4", "2.2"),
        ("[PIPES]\n3 A B 9 99 99 CV\n4x A B 9 99 99\n10 A B 9 9 99\n[STATUS]\n2 4 CLOSED", "2.3"),
        ("[PIPES]\nP1 A B 9 9 9\nP10 A B 9 99 99\nP2 A B 9 9 9\n[STATUS]\nP1 P2 closed", "2.3"),
        ("[STATUS]\n1 5 CLOSED\n1 OPEN\n[PIPES]\n3 A B 900 99 99", "2.3"),
        ("[VALVES]\n3 A B 99 TCV 1\n4 A B 99 TCV 1\n[STATUS]\n2 4 500", "2.3"),
        (
            "[PATTERNS]\nlow\xa0use 0.1\n[DEMANDS]\nA 5 low\xa0use\n[PIPES]\nP\u30003 A B 9 9 9",
            "2.3",
        ),
    ],
)
def test_as_an_epanet_that_reads_it(added, version, units, tmp_path):
    path = saved(tmp_path, NET.replace("LPS", units) + added + "\n")
    expected = solved(path, version=version)
    wr.Problem(path).design().write_inp(tmp_path / "out.inp")
    assert_same(heads(path)[expected.index], expected, 2e-3)
    exported = solved(tmp_path / "out.inp")
    if units == "GPM" or "[PUMPS]" not in added:
        assert_same(exported, expected, 2e-3)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*, line ")
        wr.Network(tmp_path / "out.inp")


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[EMITTERS]\nB 1 000", "too many"),
        ("[EMITTERS]\nA 0.5 B 0.7", "too many"),
        ("[CURVES]\nC 0 50 10 40", "keyword"),
        ("[PUMPS]\nU R B POWER 1 500", "incomplete"),
        ("[PUMPS]\nU R B 60 45 25", "incomplete"),
        ("[PIPES]\n3 A B 1 200 150 100 0 Open", "too many"),
        ("[STATUS]\n7 9 CLOSED", "no link"),
        ("[STATUS]\n2 0 5", "too many"),
        ("[CONTROLS]\nLINK 2 OPEN IF NODE A BELOW 3 AND NODE B BELOW 3", "too many"),
        ("[CONTROLS]\nLINK 2 OPEN AT CLOCKTIME 3:00 ŋŋ", "AM, PM"),
        ("HEADLOSS H-W TRIALS 5", "too many"),
        ("TRIALS 0.5", "no trial"),
        ("[PUMPS]\nU\xa0R\xa0B\xa0POWER\xa02", "no-break"),
        ("PATTERN low use", "too many"),
        ("[JUNCTIONS]\nC 3\xa0000", "no-break"),
        ("[PATTERNS]\np\xa00.7 0.9", "no-break"),
        ("[PATTERNS]\np\xa0 0.7", "no-break"),
        ('[JUNCTIONS]\nC "" 5', "quot"),
        ("[COORDINATES]\nDEMANDS]", "missing|heading"),
        ("[PIPES]\n3 A Gone 1 1 1", "undefined node"),
    ],
)
def test_what_stays_in_doubt_is_refused_with_the_users_line_number(added, message, tmp_path):
    text = "[TANKS]\nS 5\n" + NET.replace("[PATT", "[PUMPS]\nW S A 45 25\n[PATT") + added
    with pytest.raises(wr.InputError, match=f"line {text.count(chr(10)) + 1}: .*({message})"):
        wr.Network(saved(tmp_path, text))


def test_one_warning_names_the_first_line_of_a_kind(tmp_path):
    with pytest.warns(wr.WdnrelWarning, match=r"line 15: '0.8' is passed over.* 1 more") as caught:
        wr.Network(saved(tmp_path, NET + "[EMITTERS]\nA 1 0.8\nB 1 0.8\n"))
    assert len(caught) == 1


def test_ids_and_places_are_kept(tmp_path):
    assert wr.Network(FAULTS / "nbsp_in_id.inp").junctions.index[1] == "Mill\xa0Lane"
    places = wr.Network(FAULTS / "bad_coordinates.inp").junctions["x"]
    assert places.isna()["A"] and places["B"] == 1400
    quoted = saved(
        tmp_path, "Town model\n" + NET.replace("B ", '"Mill Lane" ').replace("A ", '"A" ')
    )
    with pytest.warns(wr.WdnrelWarning, match="'Mill Lane'"):
        found = heads(quoted)[["A", "Mill_Lane"]]
    assert found.tolist() == pytest.approx(solved(saved(tmp_path, NET)).tolist())


@pytest.mark.parametrize("word", ["YES", "no"])
def test_the_old_word_for_backflow(word, tmp_path):
    text = NET.replace("B 14", "B 90") + "{} " + word + "\n[EMITTERS]\nB 2\n"
    expected = solved(saved(tmp_path, text.format("BACKFLOW ALLOWED")))
    design = wr.Problem(saved(tmp_path, text.format("Emitter Backflow"))).design()
    design.write_inp(tmp_path / "out.inp")
    assert_same(solved(tmp_path / "out.inp"), expected, 1e-6)


def test_a_range_leaves_new_pipes_alone(tmp_path):
    path = saved(tmp_path, NET + "[PIPES]\n3 A B 9 99 99\n[STATUS]\n2 3 CLOSED\n2 OPEN\n")
    problem = wr.Problem(path, wr.Rehabilitate(duplicate=wr.Catalog([150], [1])))
    design = problem.design({"2": ("duplicate", 150)})
    design.write_inp(tmp_path / "out.inp")
    flow = design.solve().flow
    assert flow["3"] == 0 and flow["2_dup"] > 1
    assert solved(tmp_path / "out.inp")["B"] == pytest.approx(design.solve().head["B"], abs=1e-3)


def test_a_rule_still_sees_the_level_of_a_tank_of_diameter_zero(tmp_path):
    rule = "[RULES]\nRULE 1\nIF TANK T LEVEL > 2\nTHEN PIPE 9 STATUS IS CLOSED\n[TIMES]\nDURATION 1"
    path = saved(tmp_path, f"{NET}[TANKS]\nT 50 3 0 6 0 0{TO_T}\n{rule}")
    flow = wr.Problem(path, loadings=[wr.Loading("run", duration=1)]).design().solve().flow["9"]
    assert abs(flow.iloc[0]) > 0.1 and flow.iloc[-1] == 0


@pytest.mark.parametrize(
    ("name", "words"),
    [("falling_volume_curve", "line 18: curve Shape .* Tower"), ("flat_volume_curve", "VOLUME1")],
)
def test_a_volume_that_does_not_rise_is_refused(name, words):
    with pytest.raises(wr.InputError, match=f"{words}.* must rise"):
        wr.Network(FAULTS / f"{name}.inp")


def test_a_saved_problem_with_a_flat_volume_curve_opens_with_the_tank_at_its_level():
    saved = wr.Problem(FAULTS / "age_cv_no_volume.inp")._to_json()
    saved["network"]["text"] = (FAULTS / "flat_volume_curve.inp").read_text()
    pressure = wr.Problem._from_json(saved).design().solve(NOW).pressure["A"]
    assert pressure == pytest.approx(32.58, abs=0.01)


@pytest.mark.parametrize(
    ("time", "encoding", "english"),
    [
        ("12:00 ÖÖ", "cp1254", "12:00 AM"),
        ("3:30 ÖS", "utf-8", "3:30 PM"),
        ("3:30 μ.μ.", "cp1253", "3:30 PM"),
        ("3:30 a.\xa0m.", "cp1252", "3:30 AM"),
        ("3:30 p. m.", "cp1252", "3:30 PM"),
        ("3:30pm", "ascii", "3:30 PM"),
        ("15:30 odp.", "cp1250", "15:30"),
        ("下午 3:30", "gbk", "3:30 PM"),
        ("3:30 下午", "cp950", "3:30 PM"),
        ("12:00 오후", "cp949", "12:00 PM"),
        ("3:30 午後", "cp932", "3:30 PM"),
        ("3:30 م", "cp1256", "3:30 PM"),
    ],
)
def test_local_words_for_am_and_pm(time, encoding, english, tmp_path):
    timed = (
        "[TIMES]\nStart ClockTime {0}\n[CONTROLS]\nLINK 2 OPEN AT CLOCKTIME {0} DISABLED\n"
        "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= {0}\nTHEN PIPE 2 STATUS IS OPEN\n"
    )
    with pytest.warns(wr.WdnrelWarning, match=f"line 15: the time is read as {english}"):
        problem = wr.Problem(saved(tmp_path, NET + timed.format(time), encoding))
    problem.design().write_inp(tmp_path / "out.inp")
    lines = (tmp_path / "out.inp").read_bytes().split(b"\n")
    words = [word.decode() for line in lines for word in line.partition(b";")[0].split()]
    assert words == (NET + timed.format(english)).split()

"""A damaged file is read or refused: it never ends in another error, or kills the process."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wdnrel as wr

EXAMPLES = int(os.environ.get("WDNREL_MUTATIONS", "120"))
NETWORK = """[TITLE]
Every section
[JUNCTIONS]
A 10 8 use
B 14 12
C 12 3
D 11 1
[RESERVOIRS]
R 20 level
[TANKS]
T 50 3 0 6 10 0 shape NO
S 55
[PIPES]
1 A B 800 200 120 0 Open
2 B T 600 150 120
3 C D 300 100 120 2 CV
4 S B 900 100 120
[PUMPS]
U R A HEAD lift SPEED 1 PATTERN level
W R A 45 25
X R A POWER 2
[VALVES]
V B C 100 PRV 20 0
G A D 50 GPV shape
[DEMANDS]
B 4 use
[EMITTERS]
D 0.1
[LEAKAGE]
1 0.1 0.1
[STATUS]
1 2 OPEN
V 25
[PATTERNS]
use 1 1.5 0.5
level 1 1.1
[CURVES]
lift 0 60
lift 25 45
lift 40 20
shape 0 0
shape 6 400
[CONTROLS]
LINK W CLOSED IF NODE T ABOVE 5
LINK 4 CLOSED AT CLOCKTIME 1:30 PM
LINK V 22 AT TIME 1
[RULES]
RULE 1
IF TANK T LEVEL > 4
AND SYSTEM CLOCKTIME >= 1 PM
THEN PUMP X STATUS IS CLOSED
ELSE VALVE V SETTING IS 30
PRIORITY 1
[ENERGY]
GLOBAL PRICE 0.1
PUMP U PATTERN use
[QUALITY]
A 1
[SOURCES]
R CONCEN 1 use
[REACTIONS]
GLOBAL BULK -1
[MIXING]
T 2COMP 0.5
[TIMES]
DURATION 2
HYDRAULIC TIMESTEP 1:00
PATTERN TIMESTEP 30 MIN
RULE TIMESTEP 0:06
REPORT START 0
START CLOCKTIME 12:00 PM
[REPORT]
NODES A B
[OPTIONS]
UNITS LPS
HEADLOSS H-W
PRESSURE METERS
DEMAND MODEL PDA
REQUIRED PRESSURE 10
EMITTER EXPONENT 0.5
SPECIFIC GRAVITY 1
TRIALS 40
PATTERN use
QUALITY TRACE R
[TAGS]
NODE A old
[COORDINATES]
A 0 0
[VERTICES]
1 5 5
[END]
"""
PRICES = [
    'PVC\nName,Diameter (mm),Cost ($/m),C\na,100,20.5,130\nb,150,"1,032",120\nTotal,250,1052.5,\n',
    "# diameter price roughness\n100 20 130\n150 32 120\n",
    'DN;Unit;Preis\nmm;;€\n1 1/2";m;1.204,50 €\n150;100 ft;86,20\n',
]
ODD = ["", '""', '"a b"', "ÖS", "下午", *'";*[]#,\t\n\r\0\xa0½€/%']
NUMBERS = ["0", "-1", "1", "1e-30", "1e30", "1e999", "nan", "0:00:01", "1,5", "1 000", "9" * 40]
pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")


@st.composite
def mutated(draw, text):
    """The text with a few items or lines replaced, added, dropped or moved."""
    items = r"([ ,;])"
    words = st.sampled_from(NUMBERS) | st.sampled_from(ODD) | st.sampled_from(text.split())
    lines = text.split("\n")
    for _ in range(draw(st.integers(1, 3))):
        row = draw(st.sampled_from(range(len(lines))))
        parts = re.split(items, lines[row])
        at = draw(st.sampled_from(range(0, len(parts), 2)))
        change = draw(st.sampled_from(["replace", "replace", "add", "glue", "cut", "copy", "move"]))
        if change == "replace":
            parts[at] = draw(words)
        elif change in ("add", "glue"):
            parts[at] += " " * (change == "add") + draw(words)
        elif change == "cut":
            del parts[at:]
        lines[row] = "".join(parts)
        if change in ("copy", "move"):
            line = lines[row] if change == "copy" else lines.pop(row)
            lines.insert(draw(st.sampled_from(range(len(lines)))), line)
    return "\n".join(lines).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1254"])), "replace")


def test_the_originals_are_read(tmp_path):
    (tmp_path / "in.inp").write_text(NETWORK)
    assert len(wr.Network(tmp_path / "in.inp").pipes) == 4
    for text in PRICES[:2]:
        (tmp_path / "in.csv").write_text(text)
        assert wr.read_catalog(tmp_path / "in.csv").diameters == (100, 150)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("D 11 1\n", "D 11 1\nD 11 1\n", "line 8: D is a duplicate ID"),
        ("[TIMES]", "[JUNCTIONS]\nE 1\n[TIMES]", r"tanks in \[MIXING\]"),
        ("[MIXING]", "TANK T -1\n[JUNCTIONS]\nE 1\n[MIXING]", r"tanks in \[REACTIONS\]"),
    ],
)
def test_what_makes_epanet_write_beyond_its_tanks_is_refused(old, new, cause, tmp_path):
    (tmp_path / "in.inp").write_text(NETWORK.replace(old, new))
    with pytest.raises(wr.InputError, match=cause):
        wr.Network(tmp_path / "in.inp")


@settings(max_examples=EXAMPLES)
@given(mutated(NETWORK))
def test_networks(tmp_path, data):
    (tmp_path / "in.inp").write_bytes(data)
    loadings = [wr.Loading("now", time=0), wr.Loading("run", duration=2)]
    try:
        design = wr.Problem(tmp_path / "in.inp", loadings=loadings).design()
        head = design.solve("now").head
        design.solve("run")
    except wr.InputError:
        return
    design.write_inp(tmp_path / "out.inp")
    again = wr.Problem(tmp_path / "out.inp", loadings=loadings).design().solve("now").head
    assert again.tolist() == pytest.approx(head.tolist(), nan_ok=True)


@settings(max_examples=EXAMPLES)
@given(st.sampled_from(PRICES).flatmap(mutated))
def test_price_lists(tmp_path, data):
    (tmp_path / "in.csv").write_bytes(data)
    with contextlib.suppress(wr.InputError):
        catalog = wr.read_catalog(tmp_path / "in.csv")
        assert min(catalog.diameters) > 0 and 0 <= min(catalog.costs) <= max(catalog.costs) < 1e308


@pytest.mark.slow
def test_many_more_in_a_process_of_their_own(child_environment):
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", str(Path(__file__))]
    environment = child_environment | {"WDNREL_MUTATIONS": "8000"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[:3000]

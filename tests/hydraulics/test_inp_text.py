"""INP files as people save them: read rightly, or refused with the line."""

import contextlib
import dataclasses
import importlib.util
import json
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wdnrel.errors import InputError, WdnrelWarning
from wdnrel.hydraulics.inp import check as inp_check
from wdnrel.hydraulics.inp import read as inp_read
from wdnrel.hydraulics.inp import text as inp_text
from wdnrel.hydraulics.inp.check import check_inp
from wdnrel.hydraulics.inp.read import read_inp
from wdnrel.hydraulics.inp.text import InpText, split_lines

NET = """[TITLE]
Café "Nord"
[JUNCTIONS]
A 10 5
Bé 10 20 ;end of the line
[RESERVOIRS]
R 100
[PIPES]
1 R A 1000 200 100
2 A Bé 1000 150 100 0 Open
[OPTIONS]
UNITS LPS
"""


def read(folder, data, **options):
    path = folder / "réseau.inp"
    path.write_bytes(data)
    return read_inp(path, **options)


@pytest.mark.parametrize("padding", [b"", b"\0" * 7])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_becomes_plain_utf8(tmp_path, codec, mark, padding):
    inp = read(tmp_path, (mark + NET + "\x1a").encode(codec) + padding)
    assert (inp.text, inp.encoding) == (NET, "utf-8")
    assert inp.for_engine() == inp.for_export() == NET.encode()


@pytest.mark.parametrize(
    ("codec", "name"), [("cp1252", "é€"), ("cp1250", "Łť"), ("cp1251", "Ђж"), ("cp932", "、水")]
)
def test_code_pages_keep_their_bytes(tmp_path, codec, name):
    text = NET.replace("é", name)
    data = text.encode(codec)
    assert read(tmp_path, data).for_export() == data
    told = read(tmp_path, data, encoding=codec)
    assert (told.text, told.for_export()) == (text, data)
    assert InpText(**json.loads(json.dumps(dataclasses.asdict(told)))) == told


@pytest.mark.parametrize(("end", "exported"), [("\r\n", "\r\n"), ("\n", "\n"), ("\r", "\n")])
def test_line_ends(tmp_path, end, exported):
    inp = read(tmp_path, NET.replace("\n", end).encode())
    assert inp.for_engine() == NET.encode()
    assert inp.for_export() == NET.replace("\n", exported).encode()


def test_long_path_and_lower_case(tmp_path):
    folder = tmp_path.joinpath(*["dossier très long " * 4 + "x"] * 4)
    folder.mkdir(parents=True)
    assert read(folder, NET.lower().encode()).text == NET.lower()
    assert len(os.listdir(folder)) == 1


def test_the_engine_is_told_of_no_other_file():
    text = NET + 'Hydraulics Save "a b"\nhydr use b\nMAP c\n[REPORT]\nFile d\nStatus No\n'
    inp = InpText(text)
    check_inp(inp)
    assert inp.for_engine() == (NET + "\n\n\n[REPORT]\n\nStatus No\n").encode()
    assert inp.for_export() == text.encode()


def test_long_remarks_fit_the_line_buffer():
    text = NET.replace("end of the line", "ü 9 " * 900).replace("Café", "ü[" * 900)
    inp = InpText(text)
    check_inp(inp)
    engine, export = inp.for_engine(), inp.for_export()
    assert engine.count(b"\n") == NET.count("\n")
    for data in (engine, export):
        assert max(map(len, data.splitlines())) <= inp_text.MAX_LINE_BYTES
        found = list(inp_text.records(split_lines(data.decode())))
        assert [x for section, _, x in found if section == "JUNCTIONS"][2:] == [["Bé", "10", "20"]]
    assert export.decode().count("ü") == 1800


def test_a_new_name_outside_the_code_page():
    inp = InpText(NET.replace("A ", "水 "), "cp1252")
    assert inp.for_export() == inp.text.encode()
    with pytest.raises(InputError, match="UTF-8"):
        inp.for_engine()


@pytest.mark.parametrize(
    ("added", "message"),
    [
        *(
            (f"[JUNCTIONS]\nC 1 {value}", "not a number")
            for value in ["2,5", "nan", "-inf", "0x20", "1_0", "\u221220", "\uff12", "5m", "1e"]
        ),
        ("[JUNCTIONS]\nC 1 1e999", "too large"),
        ("[JUNCTIONS]\nC 3\xa0000", "no-break space"),
        ("[JUNCTIONS]\nC 1\0 20", "U\\+0000"),
        ("[JUNCTIONS]\n\f", "U\\+000C"),
        ("[JUNCTIONS]\nC", "missing"),
        ('[JUNCTIONS]\n"C D" 1', "quotes"),
        (f"[JUNCTIONS]\n{'é' * 16} 1", "32 bytes"),
        (f"[JUNCTIONS]\nC 1{' ' * 1100}5", "1,021"),
        (f"[PIPES]\n3 A {'x' * 300} 1 1 1", "longer than"),
        ("[PIPES]\n3 A R 1000", "missing"),
        ("[PIPES]\n3 A R 1 200 150 100 0 Open", "too many"),
        ("[TANKS]\nT 100 5 0", "missing"),
        ("[TANKS]\nT 100 5 0 10 0 0 volume", "diameter 0"),
        ("[RESERVOIRS]\nS 100 5 0 10 9", "too many"),
        ("[PUMPS]\n3 R A POWER 10 SPEED", "incomplete"),
        ("[PUMPS]\n3 R A POWER nan", "not a number"),
        ("[VALVES]\n3 A R 100 GPV", "missing"),
        ("[PATTERNS]\nP" + " 1" * 40, "drop"),
        ("[PATTERNS]\nP 1\n[PATTERNS]\nP 1", "earlier"),
        ("[DEMANDS]\nA 1\n[DEMANDS]\nA 1", "earlier"),
        ("[DEMANDS]\nR 1", "ignore"),
        ("[CURVES]\nK 1 500 30", "keyword"),
        ("[STATUS]\n2 0 5", "too many"),
        ("[CONTROLS]\nLINK 2 CLOSED AT TIME DISABLED", "time"),
        ("[RULES]\nRULE 1\nIF TANK T LEVEL > 1 000", "too many"),
        ("[RULES]\nRULE 1\nPRIORITY", "missing"),
        ("[SOURCES]\nA CONCEN", "missing"),
        ("[COORDINATES]\nA 1,5 2", "point"),
        ("[ROUGHNESS]\n2 50", "ignores"),
        *((f"[TIMES]\nDURATION {x}", "time|keyword") for x in ["1 000", "-5", "1:2:3:4", "1e20"]),
        ("UNITS", "missing"),
        ("UNITS=CMH", "missing"),
        ("UNITS GPM", "earlier line sets this to LPS"),
        ("DEMAND 2", "MULTIPLIER"),
        ("DEMAND CHARGE 2", "MULTIPLIER"),
        ("SPECIFIC VISCOSITY 2", "GRAVITY"),
        ("TRIALS 1e20", "too large"),
        ("[DEMAND]", r"Did you mean \[DEMANDS\]"),
        ("[DEMANDS] A 50", "follows the heading"),
        ("[LABELS]\nDEMANDS]", "miss this heading"),
        ("[TITLE]\n\xa0[DEMANDS]", "miss this heading"),
    ],
)
def test_what_epanet_would_misread_is_refused_with_its_line(added, message):
    text = NET + added + "\n"
    with pytest.raises(InputError, match=message) as caught:
        check_inp(InpText(text, name="town.inp"))
    assert str(caught.value).startswith(f"town.inp, line {len(split_lines(text))}: ")


@pytest.mark.parametrize(
    "added",
    [
        "[JUNCTIONS];more\nnan +1.e2 -.5E-1 inf ;1,5\xa0m",
        '[PIPES]\n6" A R 1 1 1 CV',
        "[PATTERNS]\nP" + " 1" * 39,
        "[DEMANDS]\nA 1\nA 1\n[DEMANDS]\nA 2",
        "[CONTROLS]\nLINK 2 CLOSED AT CLOCKTIME 1:30 PM DISABLED",
        "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 8 AM\nTHEN PIPE 2 STATUS IS OPEN\nPRIORITY 1",
        "PATTERN\nPRESSURE KPA\nPRESSURE EXPONENT 0.5\nBACKFLOW ALLOWED NO\nUnits lps",
        pytest.param("[TITLE]\n-" + "[" * 30_000, id="no slow search for a heading"),
        "[END]\nscraps 1,5\0\n[PIPES]\n1 R",
    ],
)
def test_unusual_but_sound_lines_pass(added):
    check_inp(InpText(NET + added))


def test_a_section_after_the_end_draws_a_warning():
    with pytest.warns(WdnrelWarning, match=r"line 15: \[DEMANDS\]"):
        check_inp(InpText(NET + "[END]\n[DEMANDS]\nA 5\n"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n\0\0", "empty"),
        (bytes(range(256)), "binary"),
        (b"diameter,cost\n", "not an EPANET input file"),
        (b"[JUNCTIONS]\n", "no nodes"),
        (b"UNITS LPS\n" + NET.encode(), "line 1: it is in no section"),
        (NET.replace("end of", "\x1a").encode(), "line 5: .*Ctrl-Z"),
        (NET.encode("utf-16") + b"\0\xd8", "not valid utf-16"),
    ],
    ids=range(8),
)
def test_files_that_are_no_network(tmp_path, data, message):
    with pytest.raises(InputError, match=f"réseau.inp.*{message}"):
        read(tmp_path, data)


def test_bad_arguments(tmp_path):
    for path, message in [(tmp_path / "x", "no such"), (tmp_path, "folder"), (3, "path")]:
        with pytest.raises(InputError, match=message):
            read_inp(path)
    for encoding in ["klingon", "base64", 5, "ascii"]:
        with pytest.raises(InputError, match="encoding"):
            read(tmp_path, NET.encode(), encoding=encoding)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (inp_read, "MAX_FILE_BYTES"),
        (inp_check, "MAX_LINES"),
        (inp_check, "MAX_ELEMENTS"),
        (inp_check, "MAX_SERIES"),
    ],
)
def test_limits(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, (NET + "[PATTERNS]\nP 1\nQ 1\n").encode())


@pytest.mark.parametrize("package", ["epyt", "wntr"])
def test_shipped_networks_pass_and_export_unchanged(package):
    folder = Path(importlib.util.find_spec(package).origin).parent
    paths = [x for x in folder.rglob("*.inp") if x.stat().st_size < 200_000]
    assert paths
    for path in paths:
        if not path.name.startswith(("bad_", "Net1broken")):  # EPANET refuses these too
            assert read_inp(path).for_export() == path.read_bytes()


VOCABULARY = """A R 1 0 -1 1:30 1e400 nan * ; [ ] " "" PM HEAD POWER GPV OPEN LINK AT TIME IF SYSTEM
PRIORITY DISABLED DEMAND MULTIPLIER UNITS PUMP SPECIFIC"""
WORDS = st.sampled_from(VOCABULARY.split())


@settings(max_examples=200)
@given(
    st.sampled_from(inp_check._SECTIONS),
    st.lists(WORDS | st.text(max_size=3), min_size=1, max_size=9),
)
def test_fuzzed_records(section, words):
    inp = InpText(f"{NET}[{section}]\n{' '.join(words)}")
    with contextlib.suppress(InputError):
        check_inp(inp)
        assert inp.for_engine().count(b"\n") == len(split_lines(inp.text))
        check_inp(InpText(inp.for_export().decode()))


@settings(max_examples=150)
@given(st.sampled_from(["utf-8", "utf-16", "utf-32-be"]), st.integers(0, 200), st.binary())
def test_fuzzed_bytes(tmp_path, codec, place, noise):
    data = NET.encode(codec)
    with contextlib.suppress(InputError):
        read(tmp_path, data[:place] + noise + data[place + 2 :]).for_engine()

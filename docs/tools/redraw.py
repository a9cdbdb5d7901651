"""Run the manual's code, and renew the output and the pictures that it shows.

Usage: python docs/tools/redraw.py [PAGE ...]

A `text` block straight after a Python block gets what that printed. A picture straight after
either gets the figure that it drew last.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?"
    r"(?P<picture>\n!\[[^\]]*\]\((?P<file>images/[^)]*)\))?",
    re.MULTILINE | re.DOTALL,
)
PIXELS_WIDE, COLOURS = 900, 128  # which keeps a picture to some 20 kB


def save(figure, path):
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=min(PIXELS_WIDE / figure.get_figwidth(), 100))
    Image.open(drawn).convert("RGB").quantize(COLOURS, Image.FASTOCTREE).save(path, optimize=True)


def renew(page):
    namespace = {"__name__": "__main__"}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page, "exec"), namespace)
        if example["file"]:
            save(pyplot.gcf(), DOCS / example["file"])
        pyplot.close("all")
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        output = f"\n```text\n{lines}```\n" if example["output"] else ""
        return f"```python\n{example['code']}```\n{output}{example['picture'] or ''}"

    page.write_text(EXAMPLE.sub(run, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    pd.set_option("display.max_columns", None, "display.width", 100)
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            renew(page)

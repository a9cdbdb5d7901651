"""Text and HTML for the reprs of the library's objects."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

from wdnrel.errors import listing

if TYPE_CHECKING:
    import pandas as pd


def amount(value: float, against: float | None = None) -> str:
    """A number as people read it: 6,081,128 or 0.9134.

    It takes more digits where rounding would hide which side of `against` it lies on, or would
    show a probability as certain.
    """
    if against is None and 0.999 < value < 1 - 1e-14:  # any nearer is rounding
        against = 1.0
    whole_digits = len(f"{abs(value):.0f}") if abs(value) < 1e15 else 0
    for digits in range(max(4, whole_digits), 17):
        shown = float(f"{value:.{digits}g}")
        if against is None or (shown > against, shown < against) == (
            value > against,
            value < against,
        ):
            break
    return f"{value:z,.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,274 pipes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(noun: str, names: Sequence[str]) -> str:
    """Such as "pipe 3" or "pipes 3, 4"."""
    return f"{noun}{'' if len(names) == 1 else 's'} {listing(names)}"


def as_call(name: str, *texts: str, **keywords: object) -> str:
    """A call as it is typed, with these `texts` first, and without the keywords that are None."""
    given = [f"{keyword}={value!r}" for keyword, value in keywords.items() if value is not None]
    return f"{name}({', '.join([*texts, *given])})"


def _table_number(value: float) -> str:
    return amount(value) if abs(value) < 1 or abs(value) >= 1e5 else f"{value:,.6g}"


class Summarised:
    """Gives a class its terminal and notebook reprs from a title and a few named facts."""

    def _summary(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def _preview(self) -> pd.DataFrame | None:
        """A table for notebooks to show below the facts."""
        return None

    def __repr__(self) -> str:
        title, facts = self._summary()
        return "\n".join([title, *(f"  {name}: {fact}" for name, fact in facts.items())])

    def _repr_html_(self) -> str:
        title, facts = self._summary()
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(name)}</th><td {cell}>{html.escape(fact)}</td></tr>"
            for name, fact in facts.items()
        )
        table = self._preview()
        below = (
            ""
            if table is None
            else table.to_html(max_rows=12, border=0, na_rep="", float_format=_table_number)
        )
        # The classes stop Jupyter from setting an id such as $x$ as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<strong>{html.escape(title)}</strong><table>{rows}</table>{below}</div>"
        )

"""Text and HTML for the reprs of the library's objects."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

from wdnrel.errors import listing

if TYPE_CHECKING:
    import pandas as pd


def amount(value: float) -> str:
    """A number as people read it: 6,081,128 or 0.9134."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,274 pipes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(noun: str, names: Sequence[str]) -> str:
    """Such as "pipe 3" or "pipes 3, 4"."""
    return f"{noun}{'' if len(names) == 1 else 's'} {listing(names)}"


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
        below = "" if table is None else table.to_html(max_rows=12, border=0, na_rep="")
        return f"<div><strong>{html.escape(title)}</strong><table>{rows}</table>{below}</div>"

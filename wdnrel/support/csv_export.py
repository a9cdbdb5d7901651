"""Write tables that a spreadsheet opens safely."""

from __future__ import annotations

import csv
import os
import unicodedata
from typing import TYPE_CHECKING, Any

from wdnrel.errors import InputError
from wdnrel.support.files import output_path, refuse_suffixes, write_whole

if TYPE_CHECKING:
    import pandas as pd


def _for_spreadsheet(cell: Any) -> Any:
    if isinstance(cell, str):
        # Some spreadsheets skip leading spaces, and take full-width signs for plain ones.
        start = unicodedata.normalize("NFKC", cell).lstrip()[:1]
        if start in ("=", "+", "-", "@") or cell.startswith(("\t", "\r", "\n")):
            return "'" + cell
    # Spreadsheets keep 15 digits, and the rest is noise such as 27827.999999999996.
    return float(f"{cell:z.15g}") if isinstance(cell, float) else cell


def write_csv(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> None:
    """Write a table, such as ``design.table()``, as CSV for a spreadsheet.

    Text that a spreadsheet would run as a formula, such as the id ``=A1`` or ``-2+3``, gets a
    leading apostrophe, which pandas' own ``to_csv`` does not add. Numbers stay numbers.
    The file is UTF-8 with a byte-order mark, which Excel needs to show accents.
    """
    import pandas as pd

    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(
            f"write_csv takes a table first, such as design.table(), not a {type(table).__name__}."
        )
    refuse_suffixes(output_path(path), (".xlsx", ".xls", ".ods"), ".csv")
    safe = pd.DataFrame(table).astype(object).map(_for_spreadsheet)
    safe = safe.rename(index=_for_spreadsheet, columns=_for_spreadsheet)
    safe = safe.rename_axis(index=_for_spreadsheet, columns=_for_spreadsheet)
    write_whole(path, safe.to_csv(quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig", "replace"))

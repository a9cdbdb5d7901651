"""Rows of cells from a delimited text file, a workbook or a DataFrame."""

from __future__ import annotations

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from wdnrel.errors import InputError, listing, unknown
from wdnrel.support.reading import decode, encoding_of, read_bytes
from wdnrel.support.tables.cells import Cell, cell_of

MAX_FILE_BYTES = 10_000_000
MAX_CELLS = 5_000_000  # of a sheet, with the blank ones
_SAMPLE_LINES = 200
# The spaces and commas in titles, names and decimals would outvote a short table's separator.
_INSIDE_CELLS = re.compile(
    r"(?<!,) \w+,(?= [^\W\d])|,(?= [^\W\d]+[ .,;\t|])"  # commas among words
    r"| (?=[^\W\d]|[ €,;|])|(?<=[^\W\d]) (?! )|(?<=[,;|]) +"  # spaces beside words and signs
    r"|,(?=\d+(?: mm)?(?:[;\t|]| +\d))|(?<=[ ;\t|$])[\d.]+,(?=\d+(?![\d,]))"  # commas in numbers
)
# A bracketed unit stays with its heading, and 1 234 with a no-break space is one number.
_SPACE = re.compile(r"(?:[ \t]|(?<!\d)\xa0|\xa0(?!\d{3}(?!\d)))++(?![(\[])")
_GAP = re.compile(r"[ \t\xa0]{2,}|\t")


class Row(NamedTuple):
    """The cells of a row that is not blank, and its number as the user sees it."""

    line: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else Cell("")

    @property
    def texts(self) -> list[str]:
        """Those that are not blank."""
        return [cell.text for cell in self.cells if cell.text]


@dataclass(frozen=True)
class Sheet:
    """Rows, and where they came from."""

    name: str
    rows: list[Row]
    separator: str | None = None  # None for a workbook or a DataFrame; " " for any spaces

    def place(self, row: Row) -> str:
        return f"{'line' if self.separator else 'row'} {row.line}"

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {message}")


def read_sheet(
    source: Any, kind: str, fits: Callable[[Sheet], bool], title: str | None, encoding: str | None
) -> Sheet:
    """Of a workbook, the sheet with this title or else the visible one that `fits`."""
    if isinstance(source, str | os.PathLike):
        data, name = read_bytes(source, kind, MAX_FILE_BYTES), os.fsdecode(source)
        if encoding_of(data) is None:
            sheets = _from_workbook(data, name, title)
            fitting = [each for each in sheets if fits(sheets[each])]
            if len(fitting) > 1:
                raise InputError(
                    f"{name} has tables on several sheets: {listing(map(repr, fitting))}. "
                    f"Hide all but one, or choose one, as in sheet={fitting[0]!r}."
                )
            return sheets[fitting[0]] if fitting else next(iter(sheets.values()), Sheet(name, []))
        sheet = _from_text(decode(data, name, encoding)[0], name)
    else:
        sheet = _from_frame(source, kind)
    if title is not None:
        raise InputError(f"{sheet.name} is not a workbook, so leave out sheet=.")
    return sheet


def _rows(numbered: Iterable[tuple[int, Sequence[object]]]) -> list[Row]:
    filled = ((line, values) for line, values in numbered if any(x != "" for x in values))
    rows = (Row(line, [*map(cell_of, values)]) for line, values in filled)
    return [row for row in rows if row.texts]


def _from_text(text: str, name: str) -> Sheet:
    import clevercsv

    if "\0" in text:
        raise InputError(f"{name} is a binary file. Save the table as CSV or .xlsx.")
    lines = io.StringIO(text, newline=None).readlines()
    head = [line[:1000] for line in lines[:_SAMPLE_LINES]]
    sample = _INSIDE_CELLS.sub("", "".join(head))
    dialect = clevercsv.Detector().detect(sample, ",;\t| ", method="consistency")
    separator = (dialect and dialect.delimiter) or " "
    if separator == "\t":  # headings in a comment are often spaced by hand
        lines = [_GAP.sub("\t", x.lstrip("# ")) if re.match("#[^\t]*$", x) else x for x in lines]
    if separator != " ":
        return Sheet(name, _rows(_delimited(lines, separator, name)), separator)
    # In columns that are lined up, a heading may hold single spaces.
    lines = [line.strip() for line in lines]
    aligned = sum(bool(_GAP.search(line)) for line in lines) > len(head) / 2
    return Sheet(name, _rows(enumerate(map((_GAP if aligned else _SPACE).split, lines), 1)), " ")


def _delimited(lines: list[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n.*\d[{separator}] *\d")
    line = 1
    try:
        for fields in reader:
            if reader.line_num > line and any(map(swallowed_row.search, fields)):
                raise csv.Error("a quoted cell runs into the next rows")
            yield line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: {error}. Check for a quotation mark that is not closed."
        ) from None


def _from_frame(frame: Any, kind: str) -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Expected {kind}, as the path of a CSV file or a workbook, or as a DataFrame, not "
            f"{type(frame).__name__}."
        )
    unlabelled = list(frame.columns) == list(range(frame.shape[1]))
    if any(label is not None for label in frame.index.names):
        frame, unlabelled = frame.reset_index(allow_duplicates=True), False
    labels = [" ".join(map(str, x)) if isinstance(x, tuple) else x for x in frame.columns]
    columns = [["" if pd.isna(x) is True else x for x in col.array] for _, col in frame.items()]
    rows = [[] if unlabelled else labels, *zip(*columns, strict=True)]
    return Sheet("The DataFrame", _rows(enumerate(rows)))


def _from_workbook(data: bytes, name: str, title: str | None) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
        if title is not None and title not in book.sheet_names:
            raise unknown("sheet", title, book.sheet_names, name)
        pages = {}
        for each in visible if title is None else [title]:
            page = book.get_sheet_by_name(each, load_merged_cells=False)
            if (page.total_height + 1) * (page.total_width + 1) > MAX_CELLS:
                raise InputError(
                    f"{name}, sheet {each!r} spans over the limit of {MAX_CELLS:,} cells. "
                    "Copy the table to a workbook of its own."
                )
            rows = page.to_python(skip_empty_area=False, preserve_errors=True)
            pages[each] = [[getattr(x, "value", x) for x in row] for row in rows]  # #N/A as text
        if b"xl/workbook.xml" in data:
            with warnings.catch_warnings(action="ignore"):  # remarks on styles and extensions
                _add_formats(data, pages)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can make its readers raise anything
        raise InputError(
            f"{name} is a binary file that cannot be read as a workbook ({error}). Save the table "
            "as CSV or .xlsx, with no password."
        ) from error
    return {x: Sheet(f"{name}, sheet {x!r}", _rows(enumerate(pages[x], 1))) for x in pages}


def _add_formats(data: bytes, pages: dict[str, list[list[Any]]]) -> None:
    """Add what the values of an .xlsx file do not tell, and a reader must not pass over."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    for page in (each for each in book.worksheets if each.title in pages):
        page.reset_dimensions()  # some programs declare a range smaller than the data
        formulas = []
        for cell in (cell for row in page.iter_rows() for cell in row if cell.value is not None):
            rows = pages[page.title]
            rows += [[] for _ in range(cell.row - len(rows))]
            row, at = rows[cell.row - 1], cell.column - 1
            row += [""] * (cell.column - len(row))
            if cell.data_type == "f":
                formulas.append((row, at, cell.value))
            if type(row[at]) in (int, float):
                row[at] = _formatted(row[at], cell.number_format or "")
        # Formulas that were never calculated must not pass for blanks.
        if all(row[at] == "" for row, at, _ in formulas):
            for row, at, formula in formulas:
                row[at] = formula


def _formatted(value: float, number_format: str) -> Cell:
    """A format such as 0 "mm" or 0% shows a unit that the value lacks."""
    parts = re.findall(r'"([^"]*)"|\\(.)|(%)', number_format.partition(";")[0])
    if any(percent for _, _, percent in parts):
        return Cell(f"{100 * value:.13g}%", 100 * value)
    return cell_of(value)._replace(label="".join(map("".join, parts)).strip())

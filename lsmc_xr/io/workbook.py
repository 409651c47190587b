"""A sheet of an .xlsx workbook as lines of text, so that the one table reader serves it too.

openpyxl has no types, so its books, sheets and cells are `Any`.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from ..core.errors import listing
from .numbers import is_number
from .options import FilePath

MAX_UNPACKED = 1 << 28
MAX_CELLS = 20_000_000

DELIMITER = "\t"

CellValue = str | Decimal

_MIB = 1 << 20
_ZIP_MARK = b"PK\x03\x04"
_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
_BYTES_SEARCHED_FOR_DOCTYPE = 1 << 16
# With these, a float keeps all its digits.
_DECIMALS = 16


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP_MARK, _OLD_OFFICE_MARK))


class _RefusedError(ValueError):
    """Ours, among the many errors that a damaged workbook can raise."""


def _check_archive(content: bytes) -> None:
    if not content.startswith(_ZIP_MARK):
        raise _RefusedError("this is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise _RefusedError(
                "this is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise _RefusedError(
                f"it unpacks to more than the limit of {MAX_UNPACKED // _MIB} MiB. Save it as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                start = member.read(_BYTES_SEARCHED_FOR_DOCTYPE) if name.endswith((".xml", ".rels")) else b""
            # Without its zeros, UTF-16 reads as ASCII.
            if b"<!DOCTYPE" in start.replace(b"\0", b""):
                raise _RefusedError("XML entities are refused. Save the workbook again.")


def _value(cell: Any) -> CellValue:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        has_clock = value.time() != datetime.time() or "h" in cell.number_format.lower()
        return value.isoformat(" ") if has_clock else value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if type(value) is int and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float):
        return _as_shown(value, cell.number_format)
    return " ".join(str(value).split())


def _as_shown(value: float, number_format: str) -> Decimal:
    """A label such as 1.10 keeps the zeros that its format shows. No digit that it hides is lost."""
    exact = Decimal(repr(value))
    fixed_decimals = re.fullmatch(r"0\.(0+)", number_format)
    if fixed_decimals is None or value == 0:
        return exact
    shown = Decimal(f"{value:.{len(fixed_decimals[1])}f}")
    return shown if shown == exact else exact


def _rows(sheet: Any) -> Iterable[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    return sheet.iter_rows()


def _has_data(sheet: Any) -> bool:
    """Whether it holds two numbers, which a sheet of notes does not."""
    count = 0
    for row in _rows(sheet):
        count += sum(is_number(str(_value(cell))) for cell in row)
        if count >= 2:
            return True
    return False


def _chosen(book: Any, name: str | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if name not in titles:
            raise _RefusedError(f"there is no sheet {listing([name])}. The sheets are {listing(titles, 20)}.")
        return name
    filled = [title for title in titles if _has_data(book[title])]
    if len(filled) > 1:
        raise _RefusedError(
            f"it is ambiguous which of the sheets {listing(filled, 20)} to read. Name it after the file's "
            f"name, as in {listing([f'book.xlsx#{filled[0]}'])}."
        )
    return filled[0] if filled else titles[0]


def _sheet_values(content: bytes, sheet: str | None) -> list[list[CellValue]]:
    import openpyxl

    _check_archive(content)
    # openpyxl gives a cell's stored value or its formula, but never both.
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)
    name = _chosen(values, sheet)
    rows = []
    count = 0
    for cells, written_cells in zip(_rows(values[name]), _rows(formulas[name]), strict=True):
        count += len(cells) + 1  # An empty row counts too.
        if count > MAX_CELLS:
            raise _RefusedError(
                f"the sheet spans more than the limit of {MAX_CELLS:,} cells. Save it as CSV."
            )
        for cell, written in zip(cells, written_cells, strict=True):
            if cell.value is None and written.data_type == "f" and cell.data_type == "n":
                raise _RefusedError(
                    f"the formula in cell {written.coordinate} has no stored value. Open the workbook in a "
                    "spreadsheet program, and save it."
                )
        rows.append([_value(cell) for cell in cells])
    return rows


def _is_typed_with_comma(value: CellValue) -> bool:
    return isinstance(value, str) and "," in value and is_number(value)


def _lines(rows: list[list[CellValue]]) -> list[str]:
    commas = any(_is_typed_with_comma(value) for row in rows for value in row)
    lines = []
    for row in rows:
        cells = [_text(value, commas) for value in row]
        lines.append(DELIMITER.join(cells).rstrip(DELIMITER))
    return _without_margin(lines)


def _text(value: CellValue, commas: bool) -> str:
    """Beside numbers typed with `commas`, a true number has no decimal mark: it says nothing about theirs."""
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"' if '"' in value else value
    if not commas:
        return str(value)
    mantissa, exponent = f"{value:.{_DECIMALS}e}".split("e")
    return f"{mantissa.replace('.', '')}e{int(exponent) - _DECIMALS}"


def _empty_cells_before(line: str) -> int:
    return len(line) - len(line.lstrip(DELIMITER))


def _without_margin(lines: list[str]) -> list[str]:
    """Empty columns on the left go. A line of one cell, such as a title, may stand in the margin."""
    of_several_cells = [line for line in lines if DELIMITER in line.lstrip(DELIMITER)]
    margin = min(map(_empty_cells_before, of_several_cells), default=0)
    return [line[min(margin, _empty_cells_before(line)) :] for line in lines]


def sheet_lines(path: FilePath, content: bytes, sheet: str | None) -> list[str]:
    """Line numbers are the sheet's row numbers."""
    try:
        with warnings.catch_warnings():
            # Of styles and extensions that openpyxl would not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _lines(_sheet_values(content, sheet)) or [""]
    except _RefusedError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:
        raise ValueError(
            f"{path} is a damaged workbook ({str(error)[:200]}). Save it again, or as CSV."
        ) from None

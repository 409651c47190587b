"""A sheet of an .xlsx workbook as lines of text, so that the one table reader serves it too."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from ..core.errors import listing
from .numbers import is_number

MAX_UNPACKED = 1 << 28
MAX_CELLS = 20_000_000

DELIMITER = "\t"


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class _RefusedError(ValueError):
    """Ours, among the many errors that a damaged workbook can raise."""


def _check_archive(content: bytes) -> None:
    if not content.startswith(b"PK"):
        raise _RefusedError("this is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise _RefusedError(
                "this is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise _RefusedError(
                f"it unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB. Save it as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in member.read(1 << 16).replace(
                    b"\0", b""
                ):
                    raise _RefusedError("XML entities are refused. Save the workbook again.")


def _value(cell: Any) -> str | Decimal:
    value = cell.value
    if isinstance(value, datetime.datetime):
        timed = value.time() != datetime.time() or "h" in cell.number_format.lower()
        return value.isoformat(" ") if timed else value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if type(value) is int and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float):
        # A label such as 1.10 keeps the zeros that its format shows.
        shown = re.fullmatch(r"0\.(0+)", cell.number_format)
        padded = Decimal(f"{value:.{len(shown[1])}f}") if shown else None
        return padded if padded == Decimal(repr(value)) and padded else Decimal(repr(value))
    return "" if value is None else " ".join(str(value).split())


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    return sheet.iter_rows()


def _has_data(sheet: Any) -> bool:
    """Whether it holds two numbers, which a sheet of notes does not."""
    numbers = (cell for row in _rows(sheet) for cell in row if is_number(str(_value(cell))))
    return len(list(itertools.islice(numbers, 2))) == 2


def _chosen(book: Any, name: str | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if name not in names:
            raise _RefusedError(f"there is no sheet {listing([name])}. The sheets are {listing(names, 20)}.")
        return name
    filled = [own for own in names if _has_data(book[own])]
    if len(filled) > 1:
        raise _RefusedError(
            f"it is ambiguous which of the sheets {listing(filled, 20)} to read. Name it after the file's "
            f"name, as in {listing([f'book.xlsx#{filled[0]}'])}."
        )
    return (filled or names)[0]


def _lines(content: bytes, sheet: str | None) -> list[str]:
    import openpyxl

    _check_archive(content)
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    name, rows, count = _chosen(values, sheet), [], 0
    for row, written in zip(_rows(values[name]), _rows(formulas[name]), strict=True):
        if (count := count + len(row) + 1) > MAX_CELLS:
            raise _RefusedError(
                f"the sheet spans more than the limit of {MAX_CELLS:,} cells. Save it as CSV."
            )
        for cell, formula in zip(row, written, strict=True):
            if cell.value is None and formula.data_type == "f" and cell.data_type == "n":
                raise _RefusedError(
                    f"the formula in cell {formula.coordinate} has no stored value. Open the workbook in a "
                    "spreadsheet program, and save it."
                )
        rows.append([_value(cell) for cell in row])
    commas = any(
        isinstance(value, str) and "," in value and is_number(value) for row in rows for value in row
    )
    return _without_margin(
        [DELIMITER.join(_text(value, commas) for value in row).rstrip(DELIMITER) for row in rows]
    )


def _text(value: str | Decimal, commas: bool) -> str:
    """Beside numbers typed with `commas`, a true number has no decimal mark: it says nothing about theirs."""
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"' if '"' in value else value
    if not commas:
        return str(value)
    mantissa, exponent = f"{value:.16e}".split("e")
    return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"


def _without_margin(rows: list[str]) -> list[str]:
    """Empty columns on the left go."""
    margin = min(
        (len(row) - len(row.lstrip(DELIMITER)) for row in rows if DELIMITER in row.lstrip(DELIMITER)),
        default=0,
    )
    return [row[min(margin, len(row) - len(row.lstrip(DELIMITER))) :] for row in rows]


def sheet_lines(path: object, content: bytes, sheet: str | None) -> list[str]:
    """Line numbers are the sheet's row numbers."""
    try:
        with warnings.catch_warnings():
            # Of styles and extensions that openpyxl would not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _lines(content, sheet) or [""]
    except _RefusedError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:
        raise ValueError(
            f"{path} is a damaged workbook ({str(error)[:200]}). Save it again, or as CSV."
        ) from None

"""Tables in .xlsx workbooks."""

import csv
import datetime
import io
import zipfile

import openpyxl
import pytest
import xarray as xr
from cases import EXAMPLES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lsmc_xr as lx

POINTS = [
    ["Point", "E", "N", "σ [mm]"],
    ["1E5", 1200.5, -3.25, 10],
    ["NA", 4, 5.125, 10],
    ['P "2"', 6.125, None, 20],
]


def book(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return workbook


def typed(name):
    """An example's cells, as a spreadsheet would take them."""

    def cell(text):
        for convert in (float, datetime.datetime.fromisoformat):
            try:
                return convert(text)
            except ValueError:
                pass
        return text or None

    with open(EXAMPLES / name, encoding="utf-8") as file:
        return [list(map(cell, row)) for row in csv.reader(file)]


def test_a_sheet_with_a_title_a_margin_and_a_padded_number_as_label(tmp_path):
    rows = [["Survey of 4 May"], [], *([None, *row] for row in [*POINTS, [7, 1, 2, 30]])]
    workbook = book(tmp_path / "points.xlsx", data=rows)
    workbook["data"]["B7"].number_format = "000"
    workbook.save(tmp_path / "points.xlsx")
    points = lx.read_points(tmp_path / "points.xlsx")
    assert list(points.point.values) == ["1E5", "NA", 'P "2"', "007"]
    assert_array_equal(points.position.fillna(0), [[1200.5, -3.25], [4, 5.125], [6.125, 0], [1, 2]])
    assert_allclose(points.position_covariance[:, 0, 0], [1e-4, 1e-4, 4e-4, 9e-4])


def test_series_and_networks_read_like_their_csv(tmp_path):
    path = tmp_path / "all.xlsx"
    book(
        path,
        log=typed("antenna_log.csv"),
        marks=typed("site_points.csv"),
        readings=typed("site_observations.csv"),
    )
    log, clean = lx.read_series(f"{path}#log"), lx.read_series(EXAMPLES / "antenna_log.csv")
    assert_array_equal(log.time, clean.time)
    assert_allclose(log.position, clean.position, rtol=1e-14)
    net = lx.read_network(f"{path}#readings", points=f"{path}#marks")
    xr.testing.assert_equal(
        net, lx.read_network(EXAMPLES / "site_observations.csv", points=EXAMPLES / "site_points.csv")
    )


def test_dates_and_times_in_cells_of_their_own(tmp_path):
    days = [["date", "up [mm]"], [datetime.date(2026, 1, 2), 1], [datetime.date(2026, 1, 3), 2]]
    clock = [
        ["date", "time", "up [mm]"],
        *([datetime.date(2026, 1, 2), datetime.time(0, m), m] for m in (0, 5)),
    ]
    book(tmp_path / "log.xlsx", days=days, clock=clock)
    for sheet, last in (("days", "2026-01-03T12:00"), ("clock", "2026-01-02T00:05")):
        assert str(lx.read_series(f"{tmp_path}/log.xlsx#{sheet}").time.values[-1]).startswith(last)


@pytest.mark.parametrize(
    ("sheets", "suffix", "message"),
    [
        ({"old": POINTS, "new": POINTS}, "", "ambiguous which of the sheets 'old', 'new'.*#old"),
        ({"old": POINTS}, "#new", "no sheet 'new'"),
        ({"data": [*POINTS[:2], ["B", "=B2+1", 2, 10]]}, "", "formula in cell B3 has no stored value"),
        ({"data": [*POINTS[:2], ["B", "#DIV/0!", 2, 10]]}, "", "line 3: '#DIV/0!'"),
        ({}, "", "no rows of data"),
    ],
)
def test_bad_workbooks(tmp_path, sheets, suffix, message):
    book(tmp_path / "points.xlsx", **sheets)
    with pytest.raises(ValueError, match=message):
        lx.read_points(f"{tmp_path}/points.xlsx{suffix}")


def test_other_containers_are_named(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    for name in ("old.xls", "book.ods"):
        with pytest.raises(ValueError, match=r"as \.xlsx or CSV"):
            lx.read_points(tmp_path / name)


@given(st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_any_damage_gives_points_or_our_own_error(tmp_path_factory, place, inserted, inside):
    whole, path = io.BytesIO(), tmp_path_factory.getbasetemp() / "damaged.xlsx"
    book(whole, data=POINTS)

    def hurt(content):
        return content[: int(place * len(content))] + inserted + content[int(place * len(content)) + 3 :]

    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, hurt(source.read(name)) if inside and "sheet2" in name else source.read(name)
            )
    path.write_bytes(path.read_bytes() if inside else hurt(path.read_bytes()))
    try:
        assert "position" in lx.read_points(path)
    except ValueError as error:
        assert str(error).startswith(str(path))


def test_true_numbers_do_not_decide_what_a_typed_comma_means(tmp_path):
    book(
        tmp_path / "mixed.xlsx",
        notes=[["Read me"], ["Survey of 4 May"]],
        data=[["id", "x", "y"], ["A", "121,622", 1.234]],
    )
    with pytest.raises(ValueError, match="'121,622' is ambiguous"):
        lx.read_points(tmp_path / "mixed.xlsx")
    book(tmp_path / "true.xlsx", data=[["id", "x", "y"], ["A", 121.622, 1.234]])
    for name in ("mixed.xlsx", "true.xlsx"):
        assert_array_equal(lx.read_points(tmp_path / name, decimal=",").position, [[121.622, 1.234]])

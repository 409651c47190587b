"""From a user's table of observations to one row for each reading."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.outgoing import warn
from .model import HEIGHTS, LABELS, NUMBERS
from .observation_kinds import BASELINE, KINDS, bare, kind_named, unknown_kind

TEXTS = ("kind", "from", "to", *LABELS)
_SPELLINGS = {
    "kind": "type",
    "from": "station at start fromstation frompoint",
    "to": "end foresight fs tostation topoint",
    "value": "val reading",
    "sigma": "σ stdev std stddev uncertainty",
    "backsight": "bs",
    "instrument_height": "hi ih fromheight",
    "target_height": "ht th hr toheight",
    "temperature": "temp",
}
_NAMES = {
    spelling: name
    for name in (*TEXTS, "value", "sigma", *NUMBERS)
    for spelling in (bare(name), *_SPELLINGS.get(name, "").split())
}
_PAIRS = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}
Correlations = tuple[Array, Array, Array]


def column_named(name: Any) -> str | None:
    """The standard name of a column, such as "from", "direction", "sigma_direction" or "corr_xy"."""
    word = bare(name)
    if found := _NAMES.get(word) or kind_named(word):
        return found
    for stem in ("sigma", "σ", "stdev", "std", "s"):
        for rest in {word.removeprefix(stem), word.removesuffix(stem) if stem != "s" else word} - {word}:
            if kind := kind_named(rest):
                return f"sigma_{kind}"
    for stem in ("cov", "corr"):
        if word.startswith(stem) and (pair := word.removeprefix(stem).replace("d", "")) in _PAIRS:
            return f"{stem}_{pair}"
    return None


def _table(observations: Any) -> pd.DataFrame:
    if isinstance(observations, xr.Dataset):
        observations = observations.to_dataframe()
    if isinstance(observations, list | tuple) and not all(isinstance(row, Mapping) for row in observations):
        raise ValueError(
            "A list of observations holds dicts, such as {'from': 'A', 'to': 'B', 'direction': 1.2}."
        )
    try:
        # Objects, or labels like 7 would turn into 7.0 beside a gap.
        table = pd.DataFrame(observations, dtype=object).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"observations must be a DataFrame, a dict of columns or a list of dicts: {error}"
        ) from None
    names = {name: "line" if name == "line" else column_named(name) for name in table.columns}
    if "distance" in map(bare, names):
        raise ValueError(f"The column {unknown_kind('distance')}")
    if stated := [
        name for name in names if names[name] is None and column_named(re.split(r"[\[(]", str(name))[0])
    ]:
        raise ValueError(
            f"The column {listing(stated)} names a unit. lx.read_network reads units from a file; here "
            "lengths are in metres, and angles= states the unit of the angles."
        )
    if unused := [name for name, meaning in names.items() if meaning is None]:
        warn(f"The observations' column {listing(unused)} is not used.")
    table = table.drop(columns=unused).rename(columns=names)
    if not table.columns.is_unique:
        raise ValueError(
            f"Two columns of the observations mean {listing(table.columns[table.columns.duplicated()])}."
        )
    for name in table.columns:
        given = table[name].notna().to_numpy()
        if name in TEXTS:
            table[name] = pd.Series(
                [text.strip() for text in labels(np.where(given, table[name], ""))], dtype=object
            )
        else:
            table[name] = floats(f"The column {name!r}", np.where(given, table[name], np.nan).tolist())
    return table


def _long(table: pd.DataFrame) -> pd.DataFrame:
    kinds = {name: kind_named(name) for name in table["kind"].unique()}
    if strange := [name for name, kind in kinds.items() if kind is None]:
        row = int((table["kind"] == strange[0]).argmax())
        place = f"line {int(table['line'][row])}" if "line" in table else f"observation {row}"
        raise ValueError(f"In {place}, {unknown_kind(strange[0])}")
    if wide := [
        name for name in table.columns if name in KINDS or name.startswith(("sigma_", "cov_", "corr_"))
    ]:
        raise ValueError(
            f"The observations have a column 'kind', so the column {listing(wide)} has no place among them."
        )
    return table.assign(kind=table["kind"].map(kinds))


def _check_rows(table: pd.DataFrame) -> None:
    """Readings beside each other that could be meant in two ways."""
    column = table.reindex(columns=[*KINDS, *HEIGHTS]).astype(float)
    raised = column["instrument_height"].fillna(0) != column["target_height"].fillna(0)
    sighted = column[["zenith_angle", "slope_distance"]].notna().any(axis=1)
    azimuth = column[["azimuth", "astronomic_azimuth"]].notna().any(axis=1)
    doubts = {
        "is the height difference between the marks, or between instrument and target?": raised
        & sighted
        & column["height_difference"].notna(),
        "is the azimuth in the second face, like the zenith angle?": azimuth
        & (column["zenith_angle"] > np.pi),
    }
    for doubt, rows in doubts.items():
        if rows.any():
            place = f"Line {int(table['line'][rows.argmax()])}" if "line" in table else f"Row {rows.argmax()}"
            raise ValueError(f"{place} is ambiguous: {doubt} Give it a row of its own.")


def _unfolded(table: pd.DataFrame) -> tuple[pd.DataFrame, Correlations]:
    """A table with a column for each kind."""
    kinds = [name for name in table.columns if name in KINDS]
    if not kinds or "value" in table:
        raise ValueError(
            "The observations need the columns 'kind' and 'value', or a column for each kind, such as "
            "'direction' and 'slope_distance'."
        )
    if "sigma" in table and len({KINDS[kind].angular for kind in kinds}) > 1:
        raise ValueError("One column 'sigma' cannot serve angles and lengths. Use sigma_direction and so on.")
    if "direction" in table and "zenith_angle" in table and (second := table["zenith_angle"] > np.pi).any():
        table = table.assign(
            direction=table["direction"].where(~second, (table["direction"] + np.pi) % (2 * np.pi))
        )
    _check_rows(table)
    values = table[kinds].to_numpy(dtype=float)
    if (empty := np.isnan(values).all(axis=1)).any():
        places = table["line"][empty].astype(int) if "line" in table else np.flatnonzero(empty)
        raise ValueError(
            f"{'Line' if 'line' in table else 'Row'} {listing(places)} holds no reading. Remove it; a plan "
            "lists its readings in a column 'kind'."
        )
    rows, columns = np.nonzero(~np.isnan(values))
    sigmas = np.column_stack(
        [table.get(f"sigma_{kind}", table.get("sigma", np.full(len(table), np.nan))) for kind in kinds]
    )
    long = (
        table[[name for name in table.columns if name in (*TEXTS, *NUMBERS, "line")]]
        .iloc[rows]
        .reset_index(drop=True)
    )
    long = long.assign(
        kind=np.array(kinds, dtype=object)[columns], value=values[rows, columns], sigma=sigmas[rows, columns]
    )
    if "backsight" in long:
        long["backsight"] = long["backsight"].where(long["kind"] == "angle", "")
    number = np.full(values.shape, -1)
    number[rows, columns] = np.arange(len(rows))
    return long, _baseline_correlations(
        table, dict(zip(kinds, number.T, strict=True)), long["sigma"].to_numpy()
    )


def _baseline_correlations(table: pd.DataFrame, number: dict[str, Array], sigma: Array) -> Correlations:
    parts = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
    for name in (name for name in table.columns if name.startswith(("cov_", "corr_"))):
        first, second = (number.get(BASELINE[axis], np.full(len(table), -1)) for axis in _PAIRS[name[-2:]])
        given = table[name].notna().to_numpy() & (table[name] != 0).to_numpy()
        values = table[name].to_numpy() / (sigma[first] * sigma[second] if name.startswith("cov") else 1.0)
        if (bad := given & ((first < 0) | (second < 0) | ~(np.abs(values) < 1))).any():
            raise ValueError(
                f"{name} of the baseline from {table['from'][bad.argmax()]!r} to "
                f"{table['to'][bad.argmax()]!r} needs both components with their sigmas, and a correlation "
                "between -1 and 1."
            )
        parts.append((values[given], first[given], second[given]))
    return joined(parts)


def joined(parts: list[Correlations]) -> Correlations:
    values, first, second = (np.concatenate(own) for own in zip(*parts, strict=True))
    return values, first, second


def correlations_in(covariance: Array, first: int) -> Correlations:
    """Of a block of observations that starts at the row `first`."""
    sigma, (rows, columns) = np.sqrt(np.diag(covariance)), np.nonzero(np.triu(covariance, 1))
    return covariance[rows, columns] / (sigma[rows] * sigma[columns]), first + rows, first + columns


def readings(observations: Any, radians: float) -> tuple[pd.DataFrame, Correlations]:
    """`radians` is the size of the unit of the angles and their sigmas."""
    table = _table(observations)
    if not len(table) or "to" not in table:
        raise ValueError("There are no observations, or they lack the columns 'from' and 'to'.")
    if "kind" not in table:
        angular = [
            name
            for name in table.columns
            if (kind := KINDS.get(name.removeprefix("sigma_"))) and kind.angular
        ]
        angular += ["sigma"] * ("sigma" in table and bool(angular))
        return _unfolded(table.assign(**{name: table[name] * radians for name in angular}))
    long = _long(table)
    factor = np.where([KINDS[kind].angular for kind in long["kind"]], radians, 1.0)
    return long.assign(
        **{name: long.get(name, np.nan) * factor for name in ("value", "sigma")}
    ), correlations_in(np.eye(1), 0)

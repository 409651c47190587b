"""Networks: the checked arrays behind the dataset."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..adjustment.sparse import SingularError, Weights, matrix
from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import values_of
from ..core.settings import digest, settings_of
from ..pointsets.point_set import family_of
from .observation_kinds import COORDINATES, DISTANCES, KINDS, unknown_kind

LABELS = ("backsight", "set", "setup", "target", "instrument", "prism")
HEIGHTS = ("instrument_height", "target_height")
WEATHER = ("temperature", "pressure", "humidity")
NUMBERS = (*HEIGHTS, "length", *WEATHER)
"""With LABELS, the optional variables along `observation`."""

BY_POINT = ("deflection_north", "deflection_east", "geoid_height")
_OWN = ("kind", "from", "to", "value", "sigma", "raw_value", "line", *LABELS, *NUMBERS)
_CORRELATIONS = ("correlation", "correlation_first", "correlation_second")
_RENAMED = ("point", "axis", "position", "role", *BY_POINT)


def is_adjusted(ds: xr.Dataset) -> bool:
    """Whether this result carries the network it came from."""
    return "lsmc_network" in ds.attrs and "network_role" in ds


def packed(ds: xr.Dataset) -> xr.Dataset:
    """A network under names of its own, which selecting points of a result leaves whole."""
    own = ds[[name for name in (*_OWN, *_CORRELATIONS, *_RENAMED[2:]) if name in ds]]
    own = own.rename({name: f"network_{name}" for name in _RENAMED if name in ds})
    return own.drop_attrs(deep=False).assign_attrs(lsmc_network=ds.attrs["lsmc_network"])


def network_of(ds: xr.Dataset, verb: str) -> xr.Dataset:
    """The network itself, or the one that a result carries."""
    if not is_adjusted(ds):
        require(ds, verb, "network")
        return ds
    names = [name for name in (*_OWN, *_CORRELATIONS, *(f"network_{n}" for n in _RENAMED[2:])) if name in ds]
    own = ds[names].reset_coords(drop=True).drop_attrs(deep=False)
    own = own.rename({f"network_{name}": name for name in _RENAMED if f"network_{name}" in own})
    return own.assign_attrs(lsmc_kind="network", lsmc_network=ds.attrs["lsmc_network"])


def keys_of(*columns: Array) -> Array:
    """Numbers from 0 that are equal where all the columns are."""
    keys = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        keys = pd.factorize(keys * (codes.max(initial=0) + 1) + codes)[0]
    return keys


@dataclass(frozen=True)
class Network:
    """Arrays over points have three columns, whatever the network's own axes."""

    ds: xr.Dataset

    @classmethod
    def of(cls, ds: xr.Dataset, verb: str) -> Network:
        ds = network_of(ds, verb)
        if not all(ds.sizes.get(dim) and dim in ds.indexes for dim in ("point", "axis", "observation")):
            raise ValueError(
                "A network needs points and observations. Select them with lists, not one label."
            )
        for dim in ("point", "observation"):
            if not (index := ds.indexes[dim]).is_unique:
                raise ValueError(f"Duplicate {dim} label {listing(index[index.duplicated()].unique())}.")
        network = cls(ds)
        network._check()
        return network

    @cached_property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.ds, "lsmc_network")

    @cached_property
    def names(self) -> Array:
        return labels(self.ds["point"].values)

    @cached_property
    def axes(self) -> tuple[str, ...]:
        return tuple(labels(self.ds["axis"].values))

    @cached_property
    def columns(self) -> list[int]:
        """Where the network's axes are among the three."""
        return [family_of(self.axes).index(axis) for axis in self.axes]

    def _widened(self, name: str, blank: Any) -> Array:
        values = values_of(self.ds, name, "point", "axis")
        wide = np.full((len(values), 3), blank, dtype=object if isinstance(blank, str) else float)
        wide[:, self.columns] = values
        return wide

    @cached_property
    def position(self) -> Array:
        return self._widened("position", np.nan)

    @cached_property
    def role(self) -> Array:
        return self._widened("role", "")

    def text(self, name: str) -> Array:
        """A variable of labels along `observation`, blank where there is none."""
        return labels(self.ds[name].values) if name in self.ds else np.full(self.size, "", dtype=object)

    def numbers(self, name: str, default: float = np.nan) -> Array:
        size = len(self.names) if name in BY_POINT else self.size
        values = self.ds[name].values.astype(float) if name in self.ds else np.full(size, np.nan)
        return np.where(np.isnan(values), default, values)

    @property
    def size(self) -> int:
        return self.ds.sizes["observation"]

    @cached_property
    def kind(self) -> Array:
        return self.text("kind")

    def among(self, *kinds: str) -> Array:
        return pd.Index(self.kind, dtype=object).isin(kinds)

    def by_kind(self, attribute: str) -> Array:
        return np.array([getattr(KINDS[kind], attribute) for kind in self.kind])

    @cached_property
    def angular(self) -> Array:
        return self.by_kind("angular")

    @cached_property
    def value(self) -> Array:
        return self.numbers("value")

    @cached_property
    def planned(self) -> bool:
        """Nothing is measured yet, though control points may have their coordinates."""
        return bool(np.isnan(self.value).any() and np.isnan(self.value[~self.among(*COORDINATES)]).all())

    def rows_of(self, names: Array) -> Array:
        """The rows of these points; −1 for a label that is not here."""
        return pd.Index(self.names, dtype=object).get_indexer(pd.Index(names, dtype=object))

    @cached_property
    def ends(self) -> Array:
        """The points from, to and backsight of each observation, (3, n); −1 where it has none."""
        return np.stack([self.rows_of(self.text(name)) for name in ("from", "to", "backsight")])

    @cached_property
    def setups(self) -> Array:
        """Observations that name no set-up share one at each station."""
        return keys_of(self.text("from"), self.text("setup"))

    @cached_property
    def direction_sets(self) -> Array:
        """Each direction's set, counted from 0; −1 for other observations."""
        sets, chosen = np.full(self.size, -1), self.among("direction")
        sets[chosen] = keys_of(self.setups[chosen], self.text("set")[chosen])
        return sets

    def describe(self, row: int) -> str:
        """An observation as a message names it."""
        start, end, back = (listing([self.text(name)[row]]) for name in ("from", "to", "backsight"))
        kind = self.kind[row].replace("_", " ")
        words = f"{kind} of {end}" if kind in COORDINATES else f"{kind} from {start} to {end}"
        words = f"angle at {start} from {back} to {end}" if kind == "angle" else words
        line = (
            f", line {self.ds['line'].values[row]}"
            if "line" in self.ds and self.ds["line"].values[row]
            else ""
        )
        return f"{words} (observation {self.ds['observation'].values[row]}{line})"

    def refuse(self, bad: Array, fault: str) -> None:
        if bad.any():
            more = f" So it is with {bad.sum() - 1} more." * bool(bad.sum() > 1)
            raise ValueError(f"The {self.describe(int(bad.argmax()))} {fault}{more}")

    def _check(self) -> None:
        if strange := set(self.kind) - set(KINDS):
            raise ValueError(unknown_kind(min(strange)))
        if strange := set(self.role.ravel()) - {"fixed", "adjusted", "datum", ""}:
            raise ValueError(f"The role {listing(strange)} is not known. Use 'fixed', 'adjusted' or 'datum'.")
        needed = np.stack([~self.among(*COORDINATES), np.ones(self.size, dtype=bool), self.among("angle")])
        for name, rows, wanted in zip(("from", "to", "backsight"), self.ends, needed, strict=True):
            given = self.text(name)
            self.refuse(wanted & (given == ""), f"has no {name!r} point. Name it.")
            self.refuse(~wanted & (given != ""), f"takes no {name!r} point. Leave it blank.")
            if (unknown := wanted & (rows < 0)).any():
                raise ValueError(
                    f"Unknown point {listing(dict.fromkeys(given[unknown]))}, first in the "
                    f"{self.describe(int(unknown.argmax()))}. Correct the label, list the point (its "
                    "coordinates may be blank), or give new_points=True."
                )
        start, end, back = self.ends
        self.refuse((start == end) | (back == end) | (needed[2] & (back == start)), "names one point twice.")
        for name in ("value", "sigma", *NUMBERS):
            self.refuse(np.isinf(self.numbers(name)), f"has an infinite {name}. Correct it.")
        if not self.planned:
            self.refuse(np.isnan(self.value), "has no value. Give it, or leave all values out for a plan.")
        self.refuse(self.among(*DISTANCES) & (self.value <= 0), "is not positive. Correct it.")
        self.refuse(
            (self.angular & (np.abs(self.value) > 4 * np.pi))
            | (self.among("zenith_angle") & (np.abs(self.value - np.pi) > np.pi)),
            "lies outside the circle. Check the unit of the angles (gon, degrees or radians).",
        )
        self.refuse(self.numbers("sigma") <= 0, "has a sigma that is not positive. Correct it.")

    def correlations(self) -> tuple[Array, Array, Array]:
        """The coefficients, and the rows of their pairs, among the observations that are still here."""
        if "correlation" not in self.ds:
            return np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int)
        first, second = (
            self.ds.indexes["observation"].get_indexer(self.ds[n].values) for n in _CORRELATIONS[1:]
        )
        here = (first >= 0) & (second >= 0)
        return self.ds["correlation"].values[here], first[here], second[here]

    def weights(self) -> Weights:
        sigma, (values, first, second) = self.numbers("sigma"), self.correlations()
        self.refuse(
            np.isnan(sigma),
            "has no sigma. Give one, or one for its kind: with sigma=, or under [sigma] in a budget file.",
        )
        above, rows = matrix(values, first, second, (self.size,) * 2), np.arange(self.size)
        try:
            return Weights(sigma, above + above.T + matrix(1.0, rows, rows, above.shape))
        except SingularError as error:
            raise ValueError(
                f"The covariance of the {self.describe(error.rows[0])} and the {len(error.rows) - 1} "
                "correlated with it is not positive definite. Check its order and signs; the points of a "
                "free network cannot serve as control."
            ) from None

    def identity(self) -> str:
        names = [name for name in (*_OWN, *_CORRELATIONS, *BY_POINT) if name in self.ds]
        values = [self.ds[name].values for name in names]
        return digest(self.names, self.axes, self.position, self.role, names, *values, self.settings)

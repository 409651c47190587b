"""The members of a series, noise model or trajectory: one for each place along its batch dimensions.

Any dimension that the kind does not declare is a batch dimension. With any but `station`, it is a cube.
"""

import math
from collections.abc import Collection, Hashable, Iterator

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.errors import listing
from ..core.kinds import kind_of
from ..core.schema import Schema
from .variables import SERIES, STATION

Sizes = dict[str, int]

GRID_MAPPING = "grid_mapping"
"""CF's attribute, which names the coordinate that holds a variable's CRS."""


def _schema_of(ds: xr.Dataset) -> Schema:
    kind = kind_of(ds)
    return SERIES if kind is None else kind.schema


def _declared_variables(ds: xr.Dataset) -> Iterator[xr.Variable]:
    schema = _schema_of(ds)
    for name in ds.data_vars:
        if schema.find(name) is not None:
            yield ds.variables[name]


def batch_sizes(ds: xr.Dataset) -> Sizes:
    """In the order of the largest variable."""
    declared_dims = set(_schema_of(ds).dims)
    sizes: Sizes = {}
    for variable in sorted(_declared_variables(ds), key=lambda variable: -variable.ndim):
        sizes |= {str(dim): size for dim, size in variable.sizes.items() if dim not in declared_dims}
    return sizes


def batch_dims(ds: xr.Dataset) -> tuple[str, ...]:
    return tuple(batch_sizes(ds))


def member_count(ds: xr.Dataset) -> int:
    return math.prod(batch_sizes(ds).values())


def is_cube(ds: xr.Dataset) -> bool:
    return not set(batch_dims(ds)) <= {"station"}


def _choice(dims: Collection[str]) -> str:
    return f".isel({', '.join(f'{dim}=0' for dim in dims)})"


def check_stations_only(ds: xr.Dataset, verb: str) -> None:
    others = [dim for dim in batch_dims(ds) if dim != "station"]
    if others:
        raise ValueError(f"{verb} takes stations, but no {listing(others)}. Choose with {_choice(others)}.")


def without_cube(ds: xr.Dataset, verb: str) -> xr.Dataset:
    """At the one place that it may have along batch dimensions other than `station`."""
    sizes = {dim: size for dim, size in batch_sizes(ds).items() if dim != "station"}
    if math.prod(sizes.values()) > 1:
        raise ValueError(f"{verb} takes one member at a time. Choose with {_choice(sizes)}.")
    return ds.isel(dict.fromkeys(sizes, 0))


def _label_text(label: object) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_label_text, label))})"
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def member_name(ds: xr.Dataset, place: dict[str, int]) -> str:
    """As "y=52.1, x=9.5". A dimension without labels gives the index."""
    words = []
    for dim, index in place.items():
        label = ds.indexes[dim][index] if dim in ds.indexes else index
        words.append(f"{dim}={_label_text(label)}")
    return ", ".join(words)


def as_few_stations(cube: xr.Dataset, most: int) -> xr.Dataset:
    """Members spread evenly over a cube, in memory and along `station`."""
    sizes = batch_sizes(cube)
    count = member_count(cube)
    shown = min(most, count)
    rows = (2 * np.arange(shown) + 1) * count // (2 * shown)
    places = dict(zip(sizes, np.unravel_index(rows, tuple(sizes.values())), strict=True))
    names = [member_name(cube, {dim: places[dim][row] for dim in sizes}) for row in range(shown)]
    schema = _schema_of(cube)
    unwanted = [name for name in cube.variables if schema.find(name) is None or name == "station"]
    few = cube.drop_vars(unwanted).isel({dim: xr.Variable("member", places[dim]) for dim in sizes})
    return few.rename_dims(member="station").assign_coords(station=labels(names)).compute()


def member_coords(ds: xr.Dataset, *, of_station: Collection[str] = ()) -> xr.Coordinates:
    """The coordinates that label the members: `station`, the user's own, and those named `of_station`."""
    schema = _schema_of(ds)
    dims = {*batch_dims(ds), "axis"}
    unwanted = []
    for name, coordinate in ds.coords.variables.items():
        is_wanted = schema.find(name) is None or name in ("station", *of_station)
        if not (is_wanted and set(coordinate.dims) <= dims):
            unwanted.append(name)
    # The chunks and codecs of the source would not suit another store.
    return ds.coords.to_dataset().drop_vars(unwanted).drop_encoding().coords


def _clashes(ds: xr.Dataset, taken: Collection[Hashable]) -> list[Hashable]:
    names = [*batch_dims(ds), *(name for name, array in member_coords(ds).items() if array.ndim)]
    return [name for name in dict.fromkeys(names) if name in taken]


def check_names_free(ds: xr.Dataset, verb: str, taken: Collection[Hashable]) -> None:
    """Refuse a cube with a dimension or coordinate whose name the verb's result has `taken`."""
    clashes = _clashes(ds, taken) if is_cube(ds) else []
    if clashes:
        raise ValueError(
            f"The result of {verb} has its own {listing(clashes)}. Give yours another name, as with "
            f".rename({clashes[0]}='my_{clashes[0]}')."
        )


def names_in(schema: Schema) -> set[str]:
    """All that a result of this schema may add to the labels of its members."""
    own = {variable.name for variable in schema if STATION.find(variable.name) is None}
    return own | set(schema.dims)


def grid_mapping_of(ds: xr.Dataset) -> str | None:
    stated = (variable.attrs.get(GRID_MAPPING) for variable in _declared_variables(ds))
    return next(filter(None, stated), None)


def with_grid_mapping(result: xr.Dataset, name: str | None) -> xr.Dataset:
    if name is None:
        return result
    mapped = result.copy(deep=False)
    for variable in mapped.data_vars:
        mapped.variables[variable].attrs[GRID_MAPPING] = name
    return mapped


def labelled_like(result: xr.Dataset, ds: xr.Dataset, *, of_station: Collection[str] = ()) -> xr.Dataset:
    """The result with the `member_coords` of the dataset that it was made from, and with its CRS."""
    coords = member_coords(ds, of_station=of_station).to_dataset()
    coords = coords.drop_vars([name for name in coords.variables if name in result.variables])
    chunks = {
        dim: sizes for variable in result.variables.values() for dim, sizes in variable.chunksizes.items()
    }
    for name, coordinate in dict(coords.variables).items():
        if coordinate.chunks is None:
            continue
        if chunks:
            coords.coords[name] = coordinate.chunk({dim: chunks.get(dim, -1) for dim in coordinate.dims})
        else:
            coords.coords[name] = coordinate.compute()
    return with_grid_mapping(result.assign_coords(coords.coords), grid_mapping_of(ds))

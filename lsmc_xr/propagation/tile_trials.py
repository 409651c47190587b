"""The trials and the first order of one tile of an elementwise propagation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..montecarlo.isolation import collecting, serial_numba
from ..montecarlo.missing_moments import has_changed
from ..montecarlo.tiles import Window, stream
from ..montecarlo.variances import Scaling, scalings_of
from ..random.student import student_factors
from .angles import nearest_to
from .correlation import Copula
from .elements import ArrayInput, Elements
from .function_trials import agrees, as_arrays, draws_of, stated_variances
from .inputs import Input
from .linearise import covariance_of, settled_slopes, stepped_values

Values = dict[str, Array]
"""Arrays by name, with the trial axis last."""

_PROBE_TRIALS = 7
_TRIALS_AGAIN = [5, 1, 2]

_REMEDY = (
    "With elementwise=True it gets a part of the elements at a time, behind the trials' axis, and must treat "
    "each by itself: no sums, shifts or selections, and no arrays or random numbers but its inputs (for a "
    "function of scalars use numpy.vectorize). Otherwise leave elementwise out."
)


@dataclass(frozen=True)
class ElementModel:
    """What all tiles have in common. The `shared` inputs are the scalar ones."""

    function: Callable[..., Any]
    shared: Sequence[Input]
    copula: Copula | None
    seed: int
    turns: Mapping[str, float]
    """The full turn of each output that is an angle."""

    @cached_property
    def scalings(self) -> list[Scaling]:
        return scalings_of(stated_variances(self.shared, self.copula))

    @property
    def shared_names(self) -> list[str]:
        """One for each of their flat values."""
        return [name for entry in self.shared for name in entry.names]

    @property
    def numbers(self) -> dict[str, float]:
        """The inputs that the function gets as plain numbers."""
        return {entry.names[0]: entry.form.number for entry in self.shared if entry.form.number is not None}


class TileTrials:
    """A tile, with its inputs read. `is_masked` marks the flat elements at which one of them is NaN."""

    def __init__(self, model: ElementModel, tile: Elements) -> None:
        self._model = model
        self._tile = tile
        self._forms = {}
        is_masked = np.zeros(tile.shape, bool)
        for entry in tile.inputs:
            arguments = tile.read(entry)
            is_missing = np.zeros(prod(self._shape_of(entry)), bool)
            for values in arguments.values():
                is_missing |= np.isnan(values)
            is_masked |= is_missing.reshape(self._shape_of(entry))
            if is_missing.all():
                break
            # A masked element is drawn too, so that masking one does not move the draws of the others.
            present = is_missing.argmin()
            filled = {key: np.where(is_missing, values[present], values) for key, values in arguments.items()}
            self._forms[entry] = entry.form(filled, is_missing.size)
        self.is_masked = is_masked.ravel()

    def _shape_of(self, entry: ArrayInput) -> tuple[int, ...]:
        """The length is 1 along the dimensions that it is shared along."""
        return tuple(size if dim in entry.dims else 1 for dim, size in self._tile.sizes.items())

    def draw(self, block: int, trials: int) -> Values:
        """An input's stream is keyed by its own dimensions alone, so tiles along others draw the same."""
        model = self._model
        rng = stream(model.seed, block)
        shared = draws_of(model.shared, model.copula, rng, trials)
        for scaling in model.scalings:
            scaling.apply(rng, shared)
        draws = dict(zip(model.shared_names, shared, strict=True))
        for number, (entry, form) in enumerate(self._forms.items()):
            values = np.empty((form.size, trials))
            place = [self._tile.origin[dim] for dim in entry.dims]
            form.fill(stream(model.seed, block, number, *place), values)
            if np.isfinite(entry.dof):
                # The factor is one for all tiles, so it comes from the stream that they share.
                centre = form.estimate[:, None]
                values = centre + (values - centre) * student_factors(rng, entry.dof, trials)
            draws[entry.name] = values.reshape(*self._shape_of(entry), trials)
        return draws

    def depends_on_dof(self, most_dof: float, outputs: Sequence[str]) -> Array:
        """Which outputs of which elements take an input with so few degrees of freedom."""
        dof = np.concatenate([np.empty(0), *(entry.dof for entry in self._model.shared)])
        is_few = dict(zip(self._model.shared_names, dof <= most_dof, strict=True))
        for entry, form in self._forms.items():
            is_few[entry.name] = (form.dof <= most_dof).reshape(*self._shape_of(entry), 1)
        if not any(map(np.any, is_few.values())):
            return np.zeros((len(outputs), self._tile.size), dtype=bool)
        draws = self.draw(0, _PROBE_TRIALS)
        exchanged = {
            name: np.where(is_few[name], np.roll(values, 1, axis=-1), values)
            for name, values in draws.items()
        }
        values = [stacked(self.evaluate(own, _PROBE_TRIALS), outputs) for own in (draws, exchanged)]
        return has_changed(*values)

    def evaluate(self, draws: Values, trials: int) -> Values:
        """The function's outputs, each (elements, trials). Angles lie within half a turn of their centres."""
        returned = self._returned(draws, trials)
        for name in self._model.turns.keys() & returned.keys():
            returned[name] = nearest_to(self._centres[name], returned[name], self._model.turns[name])
        return returned

    @cached_property
    def _centres(self) -> Values:
        """Each output at the inputs' estimates, or where it has no value there, in the first trial."""
        with collecting(), np.errstate(all="ignore"):
            of_trials = self._returned(self.draw(0, 2), 2)
            try:
                at_estimates = self._returned(self._estimates()[0], 2)
            except (ArithmeticError, ValueError):
                at_estimates = of_trials
        return {
            name: np.where(np.isfinite(values), values, of_trials[name])[:, :1]
            for name, values in at_estimates.items()
        }

    def _returned(self, draws: Values, trials: int) -> Values:
        returned = _call(self._model, self._tile, self._spread(draws, trials), trials)
        return {name: values.reshape(-1, trials) for name, values in returned.items()}

    def _spread(self, draws: Values, trials: int) -> Values:
        """Copies on all elements. A masked one gets another's trials in reverse, in place of NaN."""
        spread = {}
        for name, values in draws.items():
            if name in self._model.numbers:
                continue
            spread[name] = np.broadcast_to(values, (*self._tile.shape, trials)).copy()
            rows = spread[name].reshape(-1, trials)
            rows[self.is_masked] = rows[self.is_masked.argmin(), ::-1].copy()
        return spread

    def probe(self) -> list[str]:
        """The names of the outputs, once selections of elements and trials have given the same results."""
        draws = self._spread(self.draw(0, _PROBE_TRIALS), _PROBE_TRIALS)
        with collecting():
            of_all = self._try(self._tile, {name: values.copy() for name, values in draws.items()})
            for window in self._selections():
                slices = tuple(window.values())
                selected = {name: values[slices][..., _TRIALS_AGAIN] for name, values in draws.items()}
                of_selection = self._try(self._tile.part(window), selected)
                for name, values in of_all.items():
                    by_trial = np.moveaxis(values[slices], -1, 0)
                    again = np.moveaxis(of_selection.get(name, np.full(1, np.nan)), -1, 0)
                    if not agrees(by_trial, again, _TRIALS_AGAIN):
                        raise ValueError(
                            f"The function's output {name!r} mixes elements or trials. {_REMEDY}"
                        )
        return list(of_all)

    def _try(self, part: Elements, draws: Values) -> Values:
        trials = next(iter(draws.values())).shape[-1]
        try:
            return _call(self._model, part, draws, trials)
        except Exception as error:
            raise ValueError(
                f"The function fails on {trials} trials of elements in the shape {part.shape} "
                f"({type(error).__name__}: {error}). {_REMEDY}"
            ) from error

    def _selections(self) -> list[Window]:
        """All but the first along each dimension, and the first and the last unmasked element alone."""
        sizes = self._tile.sizes
        selections = [{dim: slice(min(1, size - 1), size) for dim, size in sizes.items()}]
        for element in np.flatnonzero(~self.is_masked)[[0, -1]]:
            indices = map(int, np.unravel_index(element, self._tile.shape))
            selections.append(
                {dim: slice(index, index + 1) for dim, index in zip(sizes, indices, strict=True)}
            )
        return selections

    def first_order(self, outputs: Sequence[str]) -> dict[str, Array]:
        """Value and uncertainty by the law of propagation, each (outputs, elements); or NaN."""
        centres, sigmas = self._estimates()
        value = np.full((len(outputs), self._tile.size), np.nan)
        uncertainty = value.copy()
        with collecting(), np.errstate(all="ignore"):
            try:
                # Two equal trials, since the function was never tried on a single one.
                value = stacked(self.evaluate(centres, 2), outputs)[..., 0]
                slopes = {name: self._slopes(centres, name, sigmas[name], outputs) for name in centres}
                uncertainty = np.sqrt(np.maximum(self._variance(slopes, sigmas), 0))
            except (ArithmeticError, ValueError):  # The function fails near the estimates.
                pass
        has_value = np.isfinite(value)
        return {
            "first_order_estimate": np.where(has_value, value, np.nan),
            "first_order_uncertainty": np.where(has_value & np.isfinite(uncertainty), uncertainty, np.nan),
        }

    def _estimates(self) -> tuple[Values, Values]:
        """The inputs' estimates and standard uncertainties, as if they were single trials."""
        centres: Values = {}
        sigmas: Values = {}
        for shared in self._model.shared:
            centres |= dict(zip(shared.names, shared.estimate[:, None], strict=True))
            sigmas |= dict(zip(shared.names, shared.uncertainty[:, None], strict=True))
        for entry, form in self._forms.items():
            centres[entry.name] = form.estimate.reshape(*self._shape_of(entry), 1)
            sigmas[entry.name] = form.uncertainty.reshape(*self._shape_of(entry), 1)
        return centres, sigmas

    def _column(self, values: Array) -> Array:
        return np.broadcast_to(values, (*self._tile.shape, 1)).reshape(-1, 1)

    def _slopes(self, centres: Values, name: str, sigma: Array, outputs: Sequence[str]) -> Array:
        """Of all elements at once, since none depends on another's inputs."""
        if not sigma.any():
            return np.zeros((len(outputs), self._tile.size))
        stepped = stepped_values(centres[name], sigma)
        steps = stepped.shape[-1]
        results = stacked(self.evaluate(centres | {name: stepped}, steps), outputs)
        by_element = np.broadcast_to(stepped, (*self._tile.shape, steps)).reshape(-1, steps)
        return np.array([settled_slopes(by_element, result, self._column(sigma)) for result in results])

    def _variance(self, slopes: Values, sigmas: Values) -> Array:
        """Σ cᵢ·cⱼ·u(xᵢ, xⱼ) (GUM, 5.2.2). Only shared inputs can be correlated."""
        model = self._model
        terms = [(slopes[entry.name] * self._column(sigmas[entry.name]).T) ** 2 for entry in self._forms]
        if model.shared:
            covariance, _ = covariance_of(model.shared, model.copula)
            shared_slopes = np.array([slopes[name] for name in model.shared_names])
            terms.append(np.einsum("i...,ij,j...->...", shared_slopes, covariance, shared_slopes))
        return np.sum(terms, axis=0)


def stacked(returned: Values, outputs: Sequence[str]) -> Array:
    if set(returned) != set(outputs):
        raise ValueError(f"The function returned {listing(returned)} after returning {listing(outputs)}.")
    return np.stack([returned[name] for name in outputs])


def _call(model: ElementModel, part: Elements, draws: Values, trials: int) -> Values:
    """The function gets and gives the trial axis first."""
    arguments: dict[str, Any] = {name: np.moveaxis(values, -1, 0) for name, values in draws.items()}
    if part.is_labelled:
        coords = part.coords.compute().coords
        dims = ("trial", *part.sizes)
        arguments = {name: xr.DataArray(values, coords, dims) for name, values in arguments.items()}
    with serial_numba():
        returned = as_arrays(model.function(**arguments, **model.numbers))
    sizes = {"trial": trials, **part.sizes}
    shaped = {name: _shaped(name, values, sizes, part) for name, values in returned.items()}
    return {name: np.moveaxis(values, 0, -1) for name, values in shaped.items()}


def _shaped(name: str, values: Array | xr.DataArray, sizes: Mapping[str, int], part: Elements) -> Array:
    """An output in the shape of the arguments. One that is the same in all trials may lack dimensions."""
    shape = tuple(sizes.values())
    if isinstance(values, xr.DataArray) and part.is_labelled:
        lacks_none = "trial" not in values.dims or values.ndim == len(sizes)
        if lacks_none and all(sizes.get(str(dim)) == size for dim, size in values.sizes.items()):
            values = _in_order(values, part).variable.set_dims(sizes).values
    if values.shape not in (shape, ()):
        raise ValueError(f"its output {name!r} has the shape {values.shape}, not {shape}")
    return np.broadcast_to(np.asarray(values, float), shape)


def _in_order(values: xr.DataArray, part: Elements) -> xr.DataArray:
    """Arithmetic with another labelled array may have given it that one's order."""
    indexes = part.coords.indexes
    moved = [dim for dim in values.dims if dim in indexes and dim in values.indexes]
    moved = [dim for dim in moved if not values.indexes[dim].equals(indexes[dim])]
    return values.sel({dim: indexes[dim] for dim in moved}) if moved else values

"""Sums over all pairs of epochs by lag, on plain arrays."""

from typing import Any

import numpy as np

from ..core.arrays import Array


def _fft() -> Any:
    import scipy.fft

    return scipy.fft


def correlate(values: Array, lags: int) -> Array:
    """Σ values[i]·values[i + k] for k from 0 to `lags`."""
    size = _fft().next_fast_len(len(values) + lags, real=True)
    spectrum = _fft().rfft(values, size)
    return _fft().irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1]


def lag_sums(
    values: Array, index: Array, lags: int, mean: float, own: int | None = None, products: bool = False
) -> Array:
    """The pairs, and the sum of their squared differences or of their `products`, at each lag: (2, lags + 1).

    `index` holds the epochs' cells, and NaN values are gaps. Only pairs that start at one of the first `own`
    epochs count, so that a long series can be taken in overlapping pieces. Correlating the values, their
    squares and their count by FFT takes O(n log n).
    """
    fft, size = _fft(), _fft().next_fast_len(int(index[-1]) + 1 + lags, real=True)
    known = ~np.isnan(values)
    deviations = np.where(known, values - mean, 0.0)

    def spectra(stop: int | None) -> list[Array]:
        weights = (known, deviations) if products else (known, deviations, deviations * deviations)
        return [fft.rfft(np.bincount(index[:stop], row[:stop], size)) for row in weights]

    later = spectra(None)
    if own is None or own == len(values):
        count, first = (part.real**2 + part.imag**2 for part in later[:2])
        total = (
            first if products else 2 * (later[0].real * later[2].real + later[0].imag * later[2].imag - first)
        )
    else:
        earlier = [part.conj() for part in spectra(own)]
        count, first = earlier[0] * later[0], earlier[1] * later[1]
        total = first if products else earlier[0] * later[2] + earlier[2] * later[0] - 2 * first
    return np.stack([np.rint(fft.irfft(count, size)[: lags + 1]), fft.irfft(total, size)[: lags + 1]])


def binned_sums(
    values: Array, seconds: Array, edges: Array, mean: float, own: int | None = None, products: bool = False
) -> Array:
    """As `lag_sums`, for the pairs whose lag lies in each bin (edges[i], edges[i + 1]]; O(n) for a bin."""
    known = ~np.isnan(values)
    starts, deviations, seconds = int(known[:own].sum()), values[known] - mean, seconds[known]
    running = np.cumsum([np.ones_like(deviations), deviations, deviations**2], axis=1)
    head, within = deviations[:starts], np.zeros((2, len(edges)))
    for place, edge in enumerate(edges):
        count, first, second = (
            running[:, np.searchsorted(seconds, seconds[:starts] + edge, side="right") - 1]
            - running[:, :starts]
        )
        within[:, place] = (
            count.sum(),
            head @ first if products else count @ head**2 - 2 * head @ first + second.sum(),
        )
    return np.diff(within, axis=1)


def semivariance(values: Array, index: Array, lags: int) -> tuple[Array, Array]:
    """Of values without gaps in them; NaN at a lag without pairs. Also returns the pairs."""
    pairs, squares = lag_sums(values, index, lags, float(values.mean()))
    return np.maximum(squares, 0) / np.where(pairs > 0, 2 * pairs, np.nan), pairs

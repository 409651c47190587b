"""Sums over all pairs of epochs by lag, on plain arrays."""

import numpy as np

from ..core.arrays import Array


def _squared_size(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2


def correlate(values: Array, lags: int) -> Array:
    """Σ values[i]·values[i + k] for k from 0 to `lags`, by FFT (Wiener and Khinchin)."""
    from scipy.fft import irfft, next_fast_len, rfft

    size = next_fast_len(len(values) + lags, real=True)
    return irfft(_squared_size(rfft(values, size)), size)[: lags + 1]


def _in_cells(values: Array, index: Array, size: int) -> Array:
    """Their sums by cell, along the last dimension."""
    if values.ndim == 1 or len(values) == 1:
        return np.bincount(index, values.ravel(), size).reshape(*values.shape[:-1], size)
    places = index + size * np.arange(len(values))[:, None]
    return np.bincount(places.ravel(), values.ravel(), size * len(values)).reshape(-1, size)


def lag_sums(
    values: Array,
    index: Array,
    lags: int,
    mean: float | Array,
    leading: int | None = None,
    products: bool = False,
) -> Array:
    """The pairs, and the sum of their squared differences or of their `products`, at each lag: (2, lags + 1).

    `values` are (epochs,), or (series, epochs) with a column of means, and then the series come first.
    `index` holds the epochs' cells, and NaN values are gaps. Only pairs that start at one of the `leading`
    epochs count, so that a long series can be taken in overlapping pieces. Correlating the values, their
    squares and their count by FFT takes O(n log n), since Σ(a − b)² = Σ1·b² + Σa²·1 − 2·Σa·b.
    """
    from scipy.fft import irfft, next_fast_len, rfft

    size = next_fast_len(int(index[-1]) + 1 + lags, real=True)
    present = ~np.isnan(values)
    deviations = np.where(present, values - mean, 0.0)
    powers = [present, deviations]
    if not products:
        powers.append(deviations * deviations)

    def spectra(stop: int | None) -> list[Array]:
        """Of the deviations to the power 0, 1 and perhaps 2."""
        return [rfft(_in_cells(power[..., :stop], index[:stop], size)) for power in powers]

    later = spectra(None)
    if leading is None or leading == len(index):
        # Both ends of a pair run over the same epochs, so the spectra of the sums are real.
        pairs = _squared_size(later[0])
        total = _squared_size(later[1])
        if not products:
            total = 2 * (later[0].real * later[2].real + later[0].imag * later[2].imag - total)
    else:
        earlier = [spectrum.conj() for spectrum in spectra(leading)]
        pairs = earlier[0] * later[0]
        total = earlier[1] * later[1]
        if not products:
            total = earlier[0] * later[2] + earlier[2] * later[0] - 2 * total
    return np.stack(
        [np.rint(irfft(pairs, size)[..., : lags + 1]), irfft(total, size)[..., : lags + 1]], axis=-2
    )


def binned_sums(
    values: Array,
    seconds: Array,
    edges: Array,
    mean: float | Array,
    leading: int | None = None,
    products: bool = False,
) -> Array:
    """As `lag_sums`, for the pairs whose lag lies in each bin (edges[i], edges[i + 1]]; O(n) for a bin."""
    present = ~np.isnan(values)
    deviations = np.where(present, values - mean, 0.0)
    powers = np.stack([present, deviations, deviations**2])
    running = np.cumsum(powers, axis=-1)
    is_earlier, earlier, earlier_squares = powers[..., :leading]
    up_to_edge = np.zeros((*values.shape[:-1], 2, len(edges)))
    for place, edge in enumerate(edges):
        # For each epoch: the number, sum and square sum of the later ones up to this lag.
        last = np.searchsorted(seconds, seconds[:leading] + edge, side="right") - 1
        counts, sums, square_sums = running.take(last, axis=-1) - running[..., :leading]
        up_to_edge[..., 0, place] = np.vecdot(is_earlier, counts)
        total = np.vecdot(earlier, sums)
        if not products:
            total = np.vecdot(earlier_squares, counts) - 2 * total + np.vecdot(is_earlier, square_sums)
        up_to_edge[..., 1, place] = total
    return np.diff(up_to_edge, axis=-1)


def semivariance(values: Array, index: Array, lags: int) -> tuple[Array, Array]:
    """Of values without gaps in them; NaN at a lag without pairs. Also returns the pairs."""
    pairs, squares = lag_sums(values, index, lags, float(values.mean()))
    # γ̂(k) = Σ(lᵢ − lᵢ₊ₖ)²/(2·pairs). Rounding in the FFT can leave a sum just below zero.
    return np.maximum(squares, 0) / np.where(pairs > 0, 2 * pairs, np.nan), pairs

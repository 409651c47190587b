"""Simulated series, and dense calculations to compare with."""

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.special import gammaln

import lsmc_xr as lx

START = np.datetime64("2010-01-01T12:00")
PHI = 1 - 6.9e-6


def gauss_markov(rng, shape, time, nugget=0.0):
    """Unit variance, along the last axis."""
    phi, steps = np.exp(-1 / time), rng.normal(size=shape)
    steps[..., 1:] *= np.sqrt(1 - phi**2)
    return np.sqrt(1 - nugget) * lfilter([1], [1, -phi], steps) + np.sqrt(nugget) * rng.normal(size=shape)


def power_law(rng, shape, index):
    """Fractionally integrated white noise, begun three lengths before the series."""
    n = 4 * shape[-1]
    weights = np.cumprod(np.append(1, (np.arange(n - 1) - index / 2) / np.arange(1, n)))
    noise = rng.normal(size=(*shape[:-1], n))
    return fftconvolve(noise, weights.reshape((1,) * (len(shape) - 1) + (n,)), axes=-1)[
        ..., n - shape[-1] : n
    ]


def power_law_covariance(index, lags):
    """Of (1 − φB)^(κ/2) on unit white noise: the closed form at two far lags, and its recurrence back."""
    import mpmath

    d, covariance = -index / 2, np.empty(lags + 2)
    for k in (lags, lags + 1):
        start = np.exp(gammaln(k + d) - gammaln(d) - gammaln(k + 1)) * PHI**k
        covariance[k] = start * float(mpmath.hyp2f1(d, k + d, k + 1, mpmath.mpf(PHI) ** 2))
    for k in range(lags, 0, -1):
        covariance[k - 1] = (k * (PHI + 1 / PHI) * covariance[k] - (k + 1 - d) * covariance[k + 1]) / (
            k - 1 + d
        )
    return covariance[:lags]


def dense_reml(covariance, design, values):
    """The restricted log-likelihood at the best variance, the estimate and its covariance."""
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(covariance, lower=True, overwrite_a=True)
    weighted = cho_solve(factor, np.column_stack([design, values]))
    normal, dof = design.T @ weighted[:, :-1], len(values) - design.shape[1]
    estimate = np.linalg.solve(normal, design.T @ weighted[:, -1])
    variance = (values - design @ estimate) @ (weighted[:, -1] - weighted[:, :-1] @ estimate) / dof
    determinants = (
        2 * np.log(np.diag(factor[0])).sum()
        + np.linalg.slogdet(normal)[1]
        - np.linalg.slogdet(design.T @ design)[1]
    )
    return (
        -0.5 * (dof * (np.log(2 * np.pi * variance) + 1) + determinants),
        estimate,
        variance * np.linalg.inv(normal),
    )


def daily(position, **options):
    count = np.shape(position)[
        -2 if (np.ndim(position) > 1 and "stations" not in options) or np.ndim(position) == 3 else -1
    ]
    return lx.series(START + np.arange(count) * np.timedelta64(1, "D"), position, **options)


def moving(seed=0, days=1500, stations=None, index=-1.0):
    """Three axes moving by 10, 20 and 0 mm/yr, with 1 mm of white noise and 1 mm of driving noise."""
    rng, shape = np.random.default_rng(seed), (*(() if stations is None else (stations,)), 3, days)
    noise = 1e-3 * (power_law(rng, shape, index) + rng.normal(size=shape))
    return noise.swapaxes(-1, -2) + np.outer(np.arange(days) / 365.25, [0.01, 0.02, 0])


def rtklib(rows=30):
    header = (
        "% pos mode  : kinematic\n%  GPST  latitude(d'\") longitude(d'\") height(m) Q ns "
        "sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio\n"
    )
    return header + "".join(
        (
            f"2026/03/01 10:00:{i:02d}.000  -0 30 00.0  -0 15 00.0 "
            f"50.{i:02d} 1 9 0.02 0.01 0.04 -0.01 0.0 0.0 0.0 9.9\n"
        )
        for i in range(rows)
    )


def tenv3(name="SIMU", days=range(40), meridian=lambda day: 9.0):
    """A simulated station on the equator, 5 km east of the meridian 9°."""
    return "".join(
        (
            f"{name} 20JAN01 2020.0 {58849 + day} 2086 3 {meridian(day)} "
            f"{5000 - (meridian(day) - 9) * 111319.4907933:.6f} 0.0 0 {day / 1000} 100 0.5 0 0.001 0.002 "
            "0.003 0.1 0.2 0.3\n"
        )
        for day in days
    )

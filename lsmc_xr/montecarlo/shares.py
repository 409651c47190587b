"""Each input's share of each output's variance."""

import functools
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .execution import Runner, ranges
from .model import Sampler, blocks_in


def affordable_trials(run_trials: int, groups: int) -> int:
    """Trials per group such that all groups together cost about as much as the run did."""
    return int(np.clip(run_trials // (groups + 1), min(run_trials, 1 << 12), 1 << 16))


def share_of(contributions: Array, variance: Array) -> Array:
    """An exact output has no variance to share out, so all its shares are 0."""
    return contributions / np.where(variance == 0, np.inf, variance)


def _block_sums(sampler: Sampler, groups: Sequence[Array], centre: Array, start: int, stop: int) -> Array:
    name = sampler.outputs[0].name
    draws = sampler.draws(start // sampler.block_size)
    values = sampler.model.evaluate(draws, [name])[name] - centre[:, None]
    sums = []
    for rows in groups:
        mixed = draws.copy()
        flat = mixed.reshape(-1, mixed.shape[-1])
        flat[rows] = np.roll(flat[rows], 1, axis=1)
        other = sampler.model.evaluate(mixed, [name])[name] - centre[:, None]
        good = np.isfinite(values + other).all(axis=0)
        product, square = (values * (values - other))[:, good], values[:, good] ** 2
        sums.append(
            [terms.sum(axis=1) for terms in (product, square, product**2, product * square, square**2)]
        )
    return np.array(sums)


def simulated_shares(
    sampler: Sampler, groups: Sequence[Array], mean: Array, trials: int
) -> tuple[Array, Array]:
    """Shares (groups, outputs) and their Monte Carlo errors; `groups` are rows of the flat draws.

    A share is Cov(Y, Y − Y′)/Var Y, where Y′ has that group's draws taken from another trial. For
    independent groups this is Sobol's total effect, so an interaction counts for each of its partners.
    For a linear model it is the first-order share, correlations included.
    """
    size = sampler.block_size
    count = blocks_in(trials, size)
    runner = Runner(functools.partial(_block_sums, sampler, groups, mean))
    total = functools.reduce(np.add, runner.map(ranges(0, count * size, size)))
    product, square, product_2, mixed, square_2 = total.swapaxes(0, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        share = share_of(product, square)
        scatter = np.maximum(product_2 - 2 * share * mixed + share**2 * square_2, 0)
        return share, share_of(np.sqrt(scatter), square)

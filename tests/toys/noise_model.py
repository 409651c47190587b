"""Two noise models that the package has never heard of. Importing this registers nothing."""

import numpy as np

from lsmc_xr.core.schema import Variable
from lsmc_xr.timeseries.autoregressive import Terms
from lsmc_xr.timeseries.noise_models import FiniteCorrelation, FreeParameter, WhitePlusColoured
from lsmc_xr.timeseries.noise_models.figures import COLOURED_SIGMA, WHITE_SIGMA

SLOW_POLE = 0.95


class Parabolic(FiniteCorrelation):
    """For logs: (1 − t/τ)² up to τ. At τ = 2 steps it is a moving average of order 1, with ρ(1) = 1/4."""

    name = "parabolic"
    omega_per_time = 2 / 3
    reach = 1

    def shape(self, x):
        return np.maximum(1 - x, 0) ** 2


class FastAndSlow(WhitePlusColoured):
    """For trajectories, with two shape parameters: a fast term of any pole, and a slow one."""

    name = "fast_and_slow"
    figures = (
        WHITE_SIGMA,
        COLOURED_SIGMA,
        Variable("fast_pole", ("axis",), "pole of the fast term"),
        Variable("slow_share", ("axis",), "share of the slow term in the coloured variance"),
    )

    def shape_parameters(self, days):
        return [FreeParameter((0.2, 0.8), starts=(0.3, 0.6)), FreeParameter((0.0, 1.0), starts=(0.5,))]

    def coloured_terms(self, shape):
        fast_pole, slow_share = shape
        return Terms(np.array([fast_pole, SLOW_POLE]), np.array([1 - slow_share, slow_share]), 0.0)

    def coloured_figures(self, shape, size):
        return {"coloured_sigma": size, "fast_pole": shape[0], "slow_share": shape[1]}

    def shape_and_size(self, figures):
        return [figures["fast_pole"], figures["slow_share"]], figures["coloured_sigma"]


MODELS = (Parabolic(), FastAndSlow())

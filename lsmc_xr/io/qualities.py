"""Qualities that a file writes as words."""

import numpy as np
import pandas as pd

from ..core.arrays import Array


def quality_codes(words: list[str]) -> tuple[Array, dict[str, int]]:
    """A code for each row, counting from 1 in the order of appearance, and the code of each word."""
    places, distinct = pd.factorize(np.array(words, dtype=object))
    return places + 1.0, {word: code for code, word in enumerate(distinct, 1)}

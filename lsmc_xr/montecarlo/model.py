"""What a subject hands to the engine, and the fixed blocks in which its trials are made."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any, Literal, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.errors import whole_number

Block = dict[str, Array]

MAX_BLOCK = 1 << 14
_BLOCK_NUMBERS = 1 << 19


@dataclass(frozen=True)
class Output:
    """One variable of the draws. In a block it is flat: (size, trials).

    Its summary variables are named with `prefix`. "moments" leaves out the histogram, "draws" leaves out
    the summary, and "input" marks a perturbed input, which draws hold only on request.
    """

    name: str
    coords: Mapping[str, Array]
    prefix: str = ""
    keep: Literal["distribution", "moments", "draws", "input"] = "distribution"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def summarised(self) -> bool:
        return self.keep in ("distribution", "moments")


class TrialModel(Protocol):
    """A small picklable object that maps a block of draws to a block of results.

    The first output is the main one. A trial fails by giving a value that is not finite. Tasks share the
    object, so its methods must not change it.
    """

    @property
    def outputs(self) -> tuple[Output, ...]: ...

    @property
    def cost(self) -> int:
        """The numbers that a trial handles, or as many as it takes the time of. It sets the block size."""

    @property
    def identity(self) -> str:
        """A hash of all that the trials depend on, apart from the seed."""

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The perturbed inputs, trial axis last."""

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        """At least the outputs with these names."""


class Source(Protocol):
    """Anything that gives block after block of a run."""

    @property
    def outputs(self) -> tuple[Output, ...]: ...

    @property
    def block_size(self) -> int: ...

    def block(self, index: int, names: Collection[str], head: int | None = None) -> Block:
        """With `head`, only that many trials are needed, and their last bits may differ."""


def power_of_two(value: float) -> int:
    """The largest power of two not above the value, and at least 1."""
    return 1 << max(int(value).bit_length() - 1, 0)


def block_size_for(model: TrialModel) -> int:
    """As many trials as keep a block in the cache."""
    return min(max(power_of_two(_BLOCK_NUMBERS / model.cost), 8), MAX_BLOCK)


@dataclass(frozen=True)
class Sampler:
    """Block b of a run, made from the stream keyed by (seed, b)."""

    model: TrialModel
    seed: int
    block_size: int

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.model.outputs

    def draws(self, index: int) -> Array:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        return self.model.draw(rng, self.block_size)

    def block(self, index: int, names: Collection[str], head: int | None = None) -> Block:
        return self.model.evaluate(np.ascontiguousarray(self.draws(index)[..., :head]), names)


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one to record."""
    return int(np.random.SeedSequence().entropy) if seed is None else whole_number("seed", seed, 0)  # type: ignore[arg-type]


def blocks_in(trials: int, block_size: int) -> int:
    return -(-trials // block_size)


def cut(block: Block, trials: int) -> Block:
    return {name: values[:, :trials] for name, values in block.items()}


def succeeded(block: Block) -> Block:
    """The block without its failed trials."""
    with np.errstate(invalid="ignore", over="ignore"):
        if all(np.isfinite(values.sum()) for values in block.values()):
            return block
    good = np.all([np.isfinite(values).all(axis=0) for values in block.values()], axis=0)
    return {name: values[:, good] for name, values in block.items()}


def read_trials(source: Source, start: int, stop: int, names: Collection[str]) -> Block:
    """Trials from `start`, which begins a block, up to `stop`."""
    size = source.block_size
    blocks = [source.block(index, names) for index in range(start // size, blocks_in(stop, size))]
    return {name: np.hstack([block[name] for block in blocks])[:, : stop - start] for name in names}

"""Random streams named by their purpose, and the tie-breaking priority of carriers."""

import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

Labels = tuple[int | str, ...]

GLOBAL_GENERATORS: tuple[Any, ...] = tuple(
    vars(module)["random"].__self__ for module in (random, np.random)
)
"""The objects behind the functions of `random` and `numpy.random`, and behind `scipy.stats`."""


def derive(*labels: int | str) -> int:
    """A 64-bit seed that depends on the labels alone, such as (seed, replication, "orders")."""
    return int.from_bytes(blake2b(_spelt(labels), digest_size=8).digest())


def derive_each(before: Labels, numbers: Iterable[int], after: Labels = ()) -> list[int]:
    """`derive(*before, number, *after)` for each of many numbers."""
    head, tail = _spelt(before), _spelt(after)
    digits = (b"%d" % number for number in numbers)
    texts = (b"%b%d:%b%b" % (head, len(each), each, tail) for each in digits)
    return [int.from_bytes(blake2b(text, digest_size=8).digest()) for text in texts]


def _spelt(labels: Labels) -> bytes:
    """Each label with its length before it, so that no two lists of labels are spelt alike."""
    return "".join(f"{len(str(label))}:{label}" for label in labels).encode(errors="surrogatepass")


def stream(*labels: int | str) -> np.random.Generator:
    """The random stream that the labels name. No other stream's use affects it."""
    return np.random.default_rng(derive(*labels))


@contextmanager
def seeded_globals(*labels: int | str) -> Iterator[None]:
    """Seed the global generators from the labels, and put their states back afterwards."""
    pythons, numpys = GLOBAL_GENERATORS
    python_state, numpy_state = pythons.getstate(), numpys.get_state(legacy=False)
    pythons.seed(derive(*labels, "random"))
    # numpy's global generator takes its seed in words of 32 bits.
    np.random.seed(divmod(derive(*labels, "numpy.random"), 2**32))  # noqa: NPY002
    try:
        yield
    finally:
        pythons.setstate(python_state)
        numpys.set_state(numpy_state)


@lru_cache(maxsize=16)
def id_keys(ids: tuple[str, ...]) -> NDArray[np.uint64]:
    """A fixed 64-bit hash of each id."""
    keys = np.array([derive(name) for name in ids], dtype=np.uint64)
    keys.flags.writeable = False
    return keys


def mix(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble keys one to one, with the output function of SplitMix64."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def priorities(carriers: tuple[str, ...], seed: int) -> NDArray[np.uint64]:
    """Each carrier's priority, from its id and the seed alone. The larger one wins a tie."""
    return mix(id_keys(carriers) ^ np.uint64(derive(seed, "priority")))


def priorities_under(carriers: tuple[str, ...], seeds: Iterable[int]) -> NDArray[np.uint64]:
    """`priorities` under each of many seeds, of shape (seeds, carriers)."""
    scramblers = np.array(derive_each((), seeds, ("priority",)), dtype=np.uint64)
    return mix(id_keys(carriers) ^ scramblers[:, None])

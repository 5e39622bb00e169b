"""A channel that makes a set number of errors, as combinatorial codes assume."""

from dataclasses import asdict, dataclass

import numpy as np

from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Bits, BitsLike, as_bits
from repeatlab._util.checks import whole

_MOST_ERRORS = 2**28


@dataclass(frozen=True, repr=False)
class FixedErrors:
    """Makes exactly so many `deletions`, `insertions` and `flips` in each word. Get one from `fixed_errors`."""

    deletions: int
    insertions: int
    flips: int

    def transmit(self, bits: BitsLike, rng: Rng = None) -> Bits:
        """Send bits through the channel. `rng` is a NumPy generator or a seed."""
        x = as_bits(bits)
        if self.deletions + self.flips > len(x):
            raise ValueError(f"{self} needs at least {self.deletions + self.flips} bits, got {len(x)}")
        stream = generator(rng)
        survivors = np.delete(x, stream.choice(len(x), self.deletions, replace=False))
        survivors[stream.choice(len(survivors), self.flips, replace=False)] ^= 1

        received = stream.integers(0, 2, len(survivors) + self.insertions, dtype=np.uint8)
        is_survivor = np.ones(len(received), bool)
        is_survivor[stream.choice(len(received), self.insertions, replace=False)] = False
        received[is_survivor] = survivors
        return received

    def __repr__(self) -> str:
        counts = ", ".join(f"{kind}={count}" for kind, count in asdict(self).items() if count)
        return f"fixed_errors({counts})"


def fixed_errors(deletions: int = 0, insertions: int = 0, flips: int = 0) -> FixedErrors:
    """Make a channel with exactly these errors in each word, at uniformly random places.

    It first deletes, then flips some of the bits that are left, and then inserts uniform bits. It has ``transmit``,
    and so serves `failure_curve`. Its errors are not independent, so it has no capacity, likelihood or design.

    Parameters
    ----------
    deletions, insertions, flips : int

    Returns
    -------
    FixedErrors

    Examples
    --------
    >>> rl.to_text(rl.fixed_errors(deletions=2).transmit("11111"))
    '111'
    """
    counts = {"deletions": deletions, "insertions": insertions, "flips": flips}
    return FixedErrors(**{kind: whole(count, kind, 0, _MOST_ERRORS) for kind, count in counts.items()})

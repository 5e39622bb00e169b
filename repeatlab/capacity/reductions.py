"""What a certificate for one channel implies for others ("Between certificates" in docs/bounds.md)."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from repeatlab._util.display import outward
from repeatlab._util.files import shipped
from repeatlab.core.channels import Channel

from .proof.certificate import Certificate, is_known_to_hold, load_certificate

_POISSON = "poisson:1"  # its mean is 1, so its capacity is also its capacity for each copy


class Stretch(NamedTuple):
    """For every deletion probability d from `start` to `end`, C / (1 - d) lies between `lower` and `upper`."""

    start: float
    end: float
    lower: float
    upper: float

    @property
    def widest(self) -> float:
        """The largest distance between the bounds on C itself, which is at the start."""
        return (1 - self.start) * (self.upper - self.lower)


@cache
def poisson_constant() -> float:
    """A proven c such that C >= c (1 - d) on every deletion channel. It is 0 if the stored proof is not at hand."""
    path = shipped("data") / "certificates/poisson-1.json"
    if not path.exists():
        return 0.0
    stored = load_certificate(path)
    holds = stored.channel.text == _POISSON and (is_known_to_hold(stored) or stored.verify())
    return stored.lower if holds else 0.0


def by_poisson_repeats(channel: Channel) -> dict[str, float]:
    """For a deletion channel, the rate of a sender who repeats each bit so as to make it a Poisson channel."""
    if channel.longest != 1:
        return {}
    survival, of_a_one = map(float, channel.lengths[:, 1])
    only_deletes = survival == of_a_one < 1 and channel.ones == (0, 1)
    if not only_deletes or not poisson_constant():
        return {}
    return {f"Poisson repeats, by the stored certificate for {_POISSON}": outward(survival * poisson_constant(), False)}


def deletion_curve(certificates: Iterable[Certificate]) -> list[Stretch]:
    """The bounds between neighbouring certificates, which rest on C / (1 - d) never rising.

    The caller must have verified the certificates, and all must be for deletion channels.
    """
    lowers = {0.0: 1.0, 1.0: poisson_constant()}
    uppers = {0.0: 1.0, 1.0: 1.0}
    for certificate in certificates:
        d = float(certificate.channel.lengths[0, 0])
        lowers[d] = certificate.lower / (1 - d)
        uppers[d] = certificate.upper / (1 - d)

    stretches = []
    for start, end in pairwise(sorted(lowers)):
        from_harsher = max(ratio for d, ratio in lowers.items() if d >= end)
        from_milder = min(ratio for d, ratio in uppers.items() if d <= start)
        stretches.append(Stretch(start, end, from_harsher, from_milder))
    return stretches

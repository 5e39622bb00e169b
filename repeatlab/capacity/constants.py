"""The constants in the proof of Theorem 3.1, as chapter `errors` chooses them."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import ndtri

from repeatlab._util.checks import as_seed, number
from repeatlab._util.display import Shown, Summary
from repeatlab.core.channels import ChannelLike, RepeatChannel
from repeatlab.core.specs import as_channel

from .estimate import Estimate, dispersion, information_rate, optimise_source
from .runs import drinea_mitzenmacher, entropy

_LEAST_EPSILON = 1e-4  # a limit
_LONGEST = 2**62  # a limit on m
_SIMULATED = 2**21  # input bits, for each estimate


@dataclass(frozen=True, repr=False)
class Constants(Shown):
    """What the proof of Theorem 3.1 asks for. Get it from `paper.constants`.

    Attributes
    ----------
    epsilon, eta, delta, zeta, gamma : float
    proven : dict
        For the errors "missed", "vanished" and "spurious": the least m at which the proof's bound is `delta` / 10.
    estimated : dict
        The same for the error "inner", for which the proof has no formula. It is an `Estimate`, and no bound.
    m : int
        The largest of the four.
    decided_by : str
        The error that asks for it.
    information_rate, dispersion : Estimate
        The mean and the variance of the information density, per bit, for the best source that a search found.
    """

    epsilon: float
    eta: float
    delta: float
    zeta: float
    gamma: float
    proven: dict[str, int]
    estimated: dict[str, Estimate]
    m: int
    decided_by: str
    information_rate: Estimate
    dispersion: Estimate

    def summary(self) -> Summary:
        """The main facts, by name."""
        inner = self.estimated["inner"]
        basis = "a proven bound" if self.decided_by in self.proven else "an estimate"
        return {
            **{name: getattr(self, name) for name in ("epsilon", "eta", "delta", "zeta", "gamma", "m")},
            "decided by": f"{self.decided_by} ({basis})",
            **{f"proven: m for {error}": m for error, m in self.proven.items()},
            "estimated: m for inner": f"{inner.value:.0f} ({inner.low:.0f} to {inner.high:.0f})",
        }


def _least_m(bound: Callable[[int], float], allowed: float) -> int:
    """The first m at which a falling bound is within what is allowed."""
    m = 1 + bisect_left(range(1, _LONGEST), True, key=lambda m: bound(m) <= allowed)
    if m == _LONGEST:
        raise ValueError("the proof needs an m beyond 2^62 on this channel; choose a larger epsilon")
    return m


def constants(channel: ChannelLike, epsilon: float, seed: int = 0) -> Constants:
    r"""Find the constants with which the proof of Theorem 3.1 comes within $\epsilon$ of capacity.

    The proof sets $\delta = \eta = \epsilon / 4$ and $\zeta = \eta / 8$, and takes $\gamma = \rho / 4$, where the best
    source sends its rarer bit with probability $\rho$. That source is not known. But $h(\rho)$ is at least the
    capacity, so a lower bound on capacity gives one on $\rho$. Then $m$ must make each of four errors rarer than
    $\delta / 10$.

    Three have proven bounds. The inner code's error is estimated, by taking the information density to be normal, with
    the variance of the best source that a search finds. The proof also needs words that are long enough for balance to
    set in, and for a letter of Theorem 2.9, and gives no figure for either. So ``m`` is what the formulas ask for,
    and no guarantee. Far shorter words do as well in practice: see `repeatlab.design` and its ``word_length``.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
        A repeat channel.
    epsilon : float
        The gap to capacity, in bits per channel bit: from 0.0001 to 1.
    seed : int
        For the estimates.

    Returns
    -------
    Constants
        With ``m``, ``eta``, ``delta``, ``zeta``, ``gamma``, ``decided_by``, ``proven`` and ``estimated``.

    Examples
    --------
    >>> found = paper.constants("deletion:0.1", epsilon=0.1)
    >>> found.m, found.decided_by, found.eta, found.proven["missed"]
    (2275556, 'spurious', 0.025, 7112)
    """
    ch = as_channel(channel)
    if not isinstance(ch, RepeatChannel):
        raise ValueError(
            f"Theorem 3.1 is for repeat channels, and {ch!s:.60} is not one; section 4 of the paper only sketches the "
            "proof for others, with no constants"
        )
    epsilon = number(epsilon, "epsilon", _LEAST_EPSILON, 1)
    seed = as_seed(seed)
    delta = eta = inner_gap = epsilon / 4
    allowed = delta / 10

    capacity = drinea_mitzenmacher(ch, seconds=1)
    rho = 0.5 if capacity >= 1 else brentq(lambda p: entropy([p, 1 - p]) - capacity, 0, 0.5)
    gamma = rho / 4
    d = float(ch.pmf[0])

    def missed(m: int) -> float:
        return 4 * ch.variance / (ch.mean**2 * eta * m)

    def vanished(m: int, share: float = 1.0) -> float:
        """The chance that this share of a word loses all its ones."""
        return d ** (gamma * share * m)

    def spurious(m: int) -> float:
        return 8 / eta * (vanished(m, eta / 8) + missed(m))

    proven = {bound.__name__: _least_m(bound, allowed) for bound in (missed, vanished, spurious)}

    # The inner decoder errs if the density falls short of its mean by inner_gap * m, which is z deviations.
    source = optimise_source(ch, "runs", seed=seed, length=_SIMULATED)
    variance = dispersion(ch, source, seed, _SIMULATED)
    factor = float(ndtri(allowed) / inner_gap) ** 2
    inner = Estimate(factor * variance.value, factor * variance.low, factor * variance.high, variance.length)

    needs = proven | {"inner": round(inner.value)}
    decided_by = max(needs, key=lambda error: needs[error])
    rate = information_rate(ch, source, seed, length=_SIMULATED)
    return Constants(
        epsilon, eta, delta, eta / 8, gamma, proven, {"inner": inner}, needs[decided_by], decided_by, rate, variance
    )

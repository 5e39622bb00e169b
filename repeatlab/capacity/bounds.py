"""Proven bounds on capacity, computed for any channel: the best of several methods."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.checks import boolean, in_order, number
from repeatlab._util.display import Drawn, Summary, outward
from repeatlab._util.files import File, as_path, shipped
from repeatlab.core.channels import Channel, ChannelLike, RepeatChannel
from repeatlab.core.specs import as_channel, independent_channel

from .exact import BYTES_PER_ENTRY, solve_block, usable_memory
from .matrix import Builder
from .proof.certificate import Certificate, is_known_to_hold, load_certificate
from .proof.finite import cut
from .proof.grid import bracket, stored_grid
from .runs import drinea_mitzenmacher, entropy, reduced, sticky_capacity
from .search.certify import certify, strings_for

_ENTRIES_PER_SECOND = 1e5  # of the largest block matrix, which then takes about a tenth of the budget
_MOST_ENTRIES = 1e8  # of a block matrix, whatever the budget: about 5 GB
_MOST_BLOCK_SECONDS = 60  # longer blocks gain little, so they get more only if the windows did worse
_BLOCK_FLOOR = 1e-9  # rarer outputs are cut from a block's matrix, and the bounds pay for them
_BLOCK_GAP = 2e-4  # per bit; the boundaries of a block cost far more
_BLOCK_STEPS = 600  # the bounds hold even if these do not close the gap
_WINDOW_SHARE = 0.8  # of the budget
_HOPELESS_CUT = 0.05  # if keeping the likeliest outputs costs more than this, windows are not tried
_MOST_CONVOLVED = 2**14  # lengths, whose law is found exactly
_USUAL_SECONDS = 20
_GRID = "stored proofs for nearby channels"
_POISSON = "poisson:1"  # its mean is 1, so its capacity is also its capacity for each copy
Found = dict[str, float]  # bounds, by the name of their method


@dataclass(frozen=True, repr=False)
class Bounds(Drawn):
    """Capacity lies between `lower` and `upper`, in bits per input bit.

    Attributes
    ----------
    channel : str
        The channel's name, or else its text.
    lower, upper : float
        The best bounds that were found.
    lower_method, upper_method : str
        The methods that gave them.
    lowers, uppers : dict
        Every bound that was computed, by the name of its method.
    certificate : Certificate or None
        The proof of the window bounds, if they were computed, or are stored for this very channel.
    """

    channel: str
    lower: float
    upper: float
    lower_method: str
    upper_method: str
    lowers: Found = field(compare=False)
    uppers: Found = field(compare=False)
    certificate: Certificate | None = field(compare=False)

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {name: getattr(self, name) for name in ("channel", "lower", "lower_method", "upper", "upper_method")}

    def bars(self) -> tuple[str, dict[str, float]]:
        """The two bounds, rounded outward to the digits that a plot shows."""
        return "capacity (bits per input bit)", {
            f"lower: {self.lower_method}": outward(self.lower, False, 4),
            f"upper: {self.upper_method}": outward(self.upper, True, 4),
        }


def gaussian_entropy(variance: Array) -> Array:
    """No law on the whole numbers with this variance has more entropy: that of a Gaussian with 1/12 more."""
    return np.log2(2 * math.pi * math.e * (variance + 1 / 12)) / 2


def length_entropy(channel: Channel, n: int) -> float:
    """At least the entropy of the output length of n bits, for any input: the most that boundaries can tell."""
    zero, one = channel.lengths
    # If the two laws are alike, then the length's law is the same for every input.
    if np.allclose(zero, one, rtol=1e-12, atol=0) and n * channel.longest <= _MOST_CONVOLVED:
        return entropy(RepeatChannel(zero).run_law(n))
    sizes = np.arange(len(zero))
    bit_variance = max(law @ sizes**2 - (law @ sizes) ** 2 for law in (zero, one))
    range_of_means = n * (zero - one) @ sizes  # from n ones to n zeros
    return float(gaussian_entropy(n * bit_variance + range_of_means**2 / 4))


def stored_certificate(channel: Channel) -> Certificate | None:
    """The one that comes with repeatlab for this very channel, if there is one and it holds."""
    name = re.sub("[:,]", "-", channel.text) + ".json"
    folder = shipped("data") / "certificates"
    if name not in (path.name for path in folder.glob("*.json")):
        return None
    stored = load_certificate(folder / name)
    return stored if stored.channel.text == channel.text and (is_known_to_hold(stored) or stored.verify()) else None


@cache
def poisson_constant() -> float:
    """A proven c such that C >= c (1 - d) on every deletion channel (docs/bounds.md), or 0 without its file."""
    stored = stored_certificate(as_channel(_POISSON))
    return stored.lower if stored else 0.0


def deletion_probability(channel: Channel) -> float | None:
    """If the channel does nothing but delete, and treats both bits alike."""
    if channel.longest != 1:
        return None
    zero, one = channel.lengths
    only_deletes = np.array_equal(zero, one) and all(set(channel.law(bit)) <= {"", str(bit)} for bit in (0, 1))
    return float(zero[0]) if only_deletes and zero[0] < 1 else None


def _from_storage(deletion: float, lowers: Found, uppers: Found) -> None:
    """Add what the stored proofs imply for a deletion channel."""
    if deletion and poisson_constant():
        method = f"Poisson repeats, by the stored certificate for {_POISSON}"
        lowers[method] = outward((1 - deletion) * poisson_constant(), up=False, digits=7)
    if deletion < 1 / 2:
        lowers["1 - h(d), by Gallager"] = outward(1 - entropy([deletion, 1 - deletion]), up=False)
    lowers[_GRID], uppers[_GRID] = bracket(stored_grid(), deletion) if deletion else (1.0, 1.0)


def _by_runs(channel: RepeatChannel, seconds: float, lowers: Found, uppers: Found) -> None:
    """Add the bounds that treat the input as a sequence of runs."""
    if channel.pmf[0] == 0:
        method = "Blahut-Arimoto on run lengths"
        lowers[method], uppers[method] = sticky_capacity(channel, seconds)
    else:
        lowers["Drinea-Mitzenmacher run-length bound"] = drinea_mitzenmacher(channel, seconds / 2)
        uppers["vanished bits as erasures"] = float(channel.pmf[1:].sum())


def _by_blocks(channel: Channel, seconds: float, lowers: Found, uppers: Found) -> None:
    """Add the bounds from single bits, from the longest blocks that the budget allows, and from a size between."""
    rows = Builder(channel, False, _BLOCK_FLOOR)
    entries = min(seconds * _ENTRIES_PER_SECOND, _MOST_ENTRIES, usable_memory() / BYTES_PER_ENTRY)
    largest = rows.largest(entries)
    for n in sorted({1, max(1, largest - 3), largest}):
        block = solve_block(rows, n, _BLOCK_GAP, _BLOCK_STEPS)
        method = f"capacity of {n}-bit blocks"
        uppers[method] = block.upper
        lowers[f"{method}, less the entropy of their length"] = block.lower - length_entropy(channel, n) / n


def _windows_can_help(channel: Channel, seconds: float, open_gap: float) -> bool:
    """Whether the cut to the likeliest outputs, which both window bounds pay for, is cheap beside the gap."""
    finite = cut(channel, strings_for(channel, seconds))
    return finite.cost < min(open_gap / 4, _HOPELESS_CUT)


def _resumed(channel: Channel, path: File) -> Certificate:
    """The certificate in this file, once it is verified for this channel."""
    start = load_certificate(path)
    if start.channel == channel:  # up to rounding, so its figures must hold for this very channel
        start = replace(start, channel=channel)
        if start.verify():
            return start
    raise ValueError(f"{path} is no valid certificate for {channel}, so the search cannot resume from it")


def _by_windows(channel: Channel, seconds: float, path: File | None, resume: bool) -> Certificate:
    """The best certificate that the search finds. Each one on the way is saved, if there is a path."""
    start = None
    if path and resume and as_path(path).exists():
        start = _resumed(channel, path)
    for found in certify(channel, seconds, start):
        if path:
            found.save(path)
    return found


def _best(given: Channel, channel: Channel, lowers: Found, uppers: Found, proof: Certificate | None) -> Bounds:
    """The best of the bounds on `channel`, as bounds on the `given` channel that was reduced to it."""
    lower_method = max(lowers, key=lambda name: lowers[name])
    upper_method = min(uppers, key=lambda name: uppers[name])
    what = f"the bounds on {given} ({lower_method}; {upper_method})"
    lower, upper = in_order(lowers[lower_method], uppers[upper_method], what)
    note = "" if channel is given else f", for {channel}: copies in equal groups tell no more than single ones"
    proof_is_for_given = proof is not None and proof.channel == given

    def label(method: str) -> str:
        return method if proof_is_for_given and method.endswith("by windows") else method + note

    lowers = {label(method): bound for method, bound in lowers.items()}
    uppers = {label(method): bound for method, bound in uppers.items()}
    return Bounds(str(given), lower, upper, label(lower_method), label(upper_method), lowers, uppers, proof)


def capacity_bounds(
    channel: ChannelLike, *, seconds: float | None = None, certificate: File | None = None, resume: bool = False
) -> Bounds:
    """Prove a lower and an upper bound on a channel's capacity.

    Both usually come from a window that slides along the input; docs/bounds.md has the proofs. Where they do
    better, it takes Drinea and Mitzenmacher's bound, the capacity of short blocks, or, for a channel that never
    deletes, the exact capacity over run lengths. A deletion channel also gets what the stored proofs imply, which is
    a bracket of at most 0.0175 at every deletion probability.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    seconds : float, optional
        About the most work to do, on two recent cores. Work is counted and never timed, so the same arguments give
        the same bounds. The default is 20; but a deletion channel is then answered at once, from what is stored,
        unless a `certificate` is wanted.
    certificate : str or path, optional
        A file for the proof of the window bounds, which `load_certificate` reads. A long run saves it as it goes.
    resume : bool
        Whether to go on from the certificate that is already in that file.

    Returns
    -------
    Bounds
        With ``lower`` and ``upper`` in bits per input bit, and their methods.

    Examples
    --------
    >>> found = rl.capacity_bounds("deletion:0.123")
    >>> 0.5 < found.lower < found.upper < 0.52
    True
    """
    given = independent_channel(channel)
    may_look_up = seconds is None and certificate is None
    seconds = _USUAL_SECONDS if seconds is None else number(seconds, "seconds", 0.1, 3600)
    resume = boolean(resume, "resume")
    if certificate is not None and not as_path(certificate, "certificate").parent.is_dir():
        raise ValueError(f"cannot write {certificate}: there is no folder {as_path(certificate).parent}")

    lowers = {"no rate is negative": 0.0}
    uppers = {"a bit carries at most a bit": 1.0}
    channel = reduced(given) if isinstance(given, RepeatChannel) else given
    deletion = deletion_probability(channel)
    if deletion is not None and may_look_up and stored_grid():
        _from_storage(deletion, lowers, uppers)
        return _best(given, channel, lowers, uppers, stored_certificate(channel))
    solved_by_runs = False
    if isinstance(channel, RepeatChannel):
        _by_runs(channel, seconds, lowers, uppers)
        solved_by_runs = channel.pmf[0] == 0
    if not solved_by_runs:
        _by_blocks(channel, min(seconds, _MOST_BLOCK_SECONDS), lowers, uppers)
    open_gap = min(uppers.values()) - max(lowers.values())

    proof = None
    if certificate is not None or (not solved_by_runs and _windows_can_help(channel, seconds, open_gap)):
        certified = given if certificate else channel  # a file must name the channel that was asked for
        proof = _by_windows(certified, _WINDOW_SHARE * seconds, certificate, resume)
        lowers["Markov input, by windows"] = proof.lower
        uppers["Markov output, by windows"] = proof.upper

    windows_did_well = proof is not None and proof.upper - proof.lower < open_gap / 2
    if seconds > _MOST_BLOCK_SECONDS and not solved_by_runs and not windows_did_well:
        _by_blocks(channel, seconds, lowers, uppers)
    if deletion is not None:  # last, so that stored bounds never cut short the search that was asked for
        _from_storage(deletion, lowers, uppers)
    return _best(given, channel, lowers, uppers, proof)

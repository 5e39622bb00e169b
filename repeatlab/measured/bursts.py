"""A channel with memory: Davey and MacKay's, whose three rates depend on a hidden Markov state.

It is what a decoder knows of recorded errors. One state is clean, one stands for noisy stretches, and one for short
bursts. Two more stand for long insertions and long deletions, which move the drift by dozens of bits at once.
`fit_states` fits the five by Baum-Welch; tests/plain/bursts.py has its expectation step in plain form.
"""

import json
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from repeatlab._util.arrays import as_array
from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import kernel
from repeatlab.core.channels import Channel, IdsChannel

from .alignments import DELETED, FLIPPED, RIGHT, Errors

MOST_STATES = 8  # a limit
MOST_INSERTION = 0.7  # a limit: of a state's rate
MOST_DELETION = 0.9  # a limit: of the share of its bits that a fitted state deletes
MOST_FLIP = 0.5  # a limit: of a fitted state's rate. At this one a bit already tells nothing
LONGEST_INSERTION = 16  # a longer one is weighed as this long, so that its probability does not underflow
INSERTED = 3  # in a state's counts, after those of RIGHT, FLIPPED and DELETED
_ORDINARY_STATES = 3  # the fitted states before those of long insertions and deletions
_MOST_HARSH = 0.3  # guess: of each rate in a harsh stretch

_ROUNDS = 20  # guess: of Baum-Welch
_TYPICAL_RANGE = 1e-5, 0.1  # guess: the average rates are brought into it, to start the clean and the noisy state
_START_BURSTS = [  # guess: the rates of insertion, deletion and flip with which the other states start
    [0.15, 0.15, 0.15],  # short bursts
    [0.5, 0.02, 0.05],  # long insertions
    [0.02, 0.6, 0.1],  # long deletions
]
_START_MOVES = np.array(  # guess
    [
        [0.9985, 0.0005, 0.001, 1e-5, 1e-5],
        [0.001, 0.994, 0.005, 1e-5, 1e-5],
        [0.07, 0.03, 0.9, 1e-4, 1e-4],
        [0.02, 0.01, 1e-3, 0.97, 1e-4],
        [0.01, 0.005, 1e-3, 1e-4, 0.985],
    ]
)
# Guess: each state also counts this many imagined positions like its start, so that long bursts stay possible.
_PRIOR_POSITIONS = np.array([[10], [10], [10], [300], [600]])
_PSEUDOCOUNT = 0.3  # guess: added to every count, so that no error and no move is impossible


def _rounded(probability: float) -> float:
    """To six digits, which keeps a channel's text short."""
    return float(f"{probability:.6g}")


def ids_channel(inserted: float, deleted: float, flipped: float, positions: float) -> IdsChannel:
    """The likeliest channel of independent errors, for these numbers of them."""
    draws = positions + inserted  # the channel draws once for each insertion, and once more for each position
    arrived = max(positions - deleted, 1e-9)
    insert = _rounded(inserted / draws)
    delete = _rounded(deleted / draws)
    flip = _rounded(flipped / arrived)
    return IdsChannel(insert, delete, flip, f"ids:{insert:g},{delete:g},{flip:g}")


class MemoryChannel(Channel):
    """Errors that are not independent. The attributes that describe one bit are those of `fitted`.

    Attributes
    ----------
    fitted : Channel
        The ``ids`` channel with the same average rates.
    model : BurstyChannel
        What a decoder assumes.
    """

    independent = False
    model: "BurstyChannel"

    def __init__(self, fitted: IdsChannel) -> None:
        self.fitted = fitted
        self.steps = fitted.steps
        self.weights = fitted.weights
        self.longest = fitted.longest

    def errors(self, count: int, rng: np.random.Generator) -> Errors:
        """What happens at `count` consecutive positions."""
        raise NotImplementedError

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        return suffer(bits, self.errors(len(bits), rng), rng)

    def _worst_stretch(self) -> Channel:
        return self.model.harsh


def decoders_view(channel: Channel) -> Channel:
    """The channel itself; or for recorded errors, the model that is fitted to them."""
    return channel.model if isinstance(channel, MemoryChannel) else channel


def suffer(bits: Bits, errors: Errors, rng: np.random.Generator) -> tuple[Bits, Array]:
    """The output under these errors, and how many of its bits each input bit became. Inserted bits are uniform."""
    kept = errors.outcomes != DELETED
    copies = errors.inserted.astype(np.int64) + kept
    output = rng.integers(0, 2, copies.sum(), dtype=np.uint8)
    noisy = bits ^ (errors.outcomes == FLIPPED)
    ends = np.cumsum(copies)
    output[ends[kept] - 1] = noisy[kept]  # a bit comes after its insertions
    return output, copies


@kernel
def _walk(edges: Array, uniform: Array, state: int) -> Bits:
    """The states of a Markov chain, one for each uniform number. edges[k] is the cumulative law of the move from k."""
    states = np.empty(len(uniform), np.uint8)
    for t in range(len(uniform)):
        drawn = np.searchsorted(edges[state], uniform[t])
        state = min(drawn, len(edges) - 1)  # rounding may leave the last edge below 1
        states[t] = state
    return states


def _check_states(rates: Array, moves: Array) -> None:
    """Refuse rates and moves that describe no `BurstyChannel`."""
    states = len(np.atleast_1d(moves))
    shapes_fit = rates.shape == (states, 3) and moves.shape == (states, states)
    if not shapes_fit or not 0 < states <= MOST_STATES:
        raise ValueError(f"channel: rates must hold three numbers, and moves a row, for 1 to {MOST_STATES} states")
    insert, delete, flip = rates.T
    are_probabilities = (rates >= 0).all() and (insert + delete < 1).all() and (flip < 1).all()
    if not are_probabilities or (insert > MOST_INSERTION).any():
        raise ValueError(f"channel: rates must be probabilities below 1, and insertion at most {MOST_INSERTION}")
    if not (moves > 0).all() or not np.allclose(moves.sum(1), 1, atol=1e-3):
        raise ValueError("channel: each row of moves must hold positive probabilities that add up to 1")


class BurstyChannel(MemoryChannel):
    """A channel whose rates of error depend on a hidden Markov state.

    Attributes
    ----------
    rates : ndarray
        In state k, a bit meets the ``ids`` channel with the insertion, deletion and flip rates ``rates[k]``.
    moves : ndarray
        After state k, the next bit is in state l with probability ``moves[k, l]``.
    shares : ndarray
        The share of the time that is spent in each state.
    fitted : Channel
        The ``ids`` channel with the same average rates.
    harsh : Channel
        The ``ids`` channel that buffers are sized for.
    model : BurstyChannel
        What a decoder assumes, which is this channel itself.
    """

    def __init__(self, rates: ArrayLike, moves: ArrayLike) -> None:
        self.rates = as_array(rates, "channel: rates", float)
        given_moves = as_array(moves, "channel: moves", float)
        _check_states(self.rates, given_moves)
        self.moves = given_moves / given_moves.sum(1, keepdims=True)
        self.spec = {"rates": self.rates.tolist(), "moves": given_moves.tolist()}
        self.text = json.dumps(self.spec)
        self.model = self
        insert, delete, flip = self.rates.T
        draws = self.shares / (1 - insert)  # per position, in each state: every insertion is followed by another draw
        flips_per_draw = (1 - insert - delete) * flip
        super().__init__(ids_channel(draws @ insert, draws @ delete, draws @ flips_per_draw, positions=1))

    @cached_property
    def shares(self) -> Array:
        """The share of the time that is spent in each state."""
        states = len(self.moves)
        # The equations of balance are dependent. Adding "the shares sum to 1" to each leaves one solution.
        equations = self.moves.T - np.eye(states) + 1
        shares: Array = np.linalg.solve(equations, np.ones(states)).clip(0)
        return shares

    def errors(self, count: int, rng: np.random.Generator) -> Errors:
        """What happens at `count` consecutive positions."""
        first_state = rng.choice(len(self.shares), p=self.shares / self.shares.sum())
        states = _walk(self.moves.cumsum(1), rng.random(count), first_state)
        insert, delete, flip = self.rates[states].T
        deleted = rng.random(count) * (1 - insert) < delete  # given that the insertions have ended
        flipped = rng.random(count) < flip
        inserted = rng.geometric(1 - insert) - 1
        outcomes = np.full(count, RIGHT, np.uint8)
        outcomes[flipped] = FLIPPED
        outcomes[deleted] = DELETED
        return Errors(outcomes, inserted.astype(np.uint32))

    @cached_property
    def harsh(self) -> IdsChannel:
        """Independent errors, as many as in a short stretch that is part burst. Buffers are sized for it."""
        half_burst = self.rates[:_ORDINARY_STATES].max(0) / 2
        average = self.shares @ self.rates
        insert, delete, flip = np.maximum(half_burst, average).clip(max=_MOST_HARSH)
        return ids_channel(insert, delete, flip * (1 - delete), positions=1)

    def __str__(self) -> str:
        return self.name or f"{self.fitted} on average, in bursts"


@kernel
def _forward(errors: Errors, rates: Array, moves: Array) -> tuple[Array, Array]:
    """alpha[t + 1, k], the probability of state k at position t given the errors up to there; and the emissions.

    emission[t, k] is the probability of position t's errors in state k, divided by the same total as alpha[t + 1].
    """
    positions = len(errors.outcomes)
    states = len(moves)
    insert = rates[:, 0]
    delete = rates[:, 1]
    flip = rates[:, 2]
    sent = 1 - insert - delete
    of_outcome = np.stack((sent * (1 - flip), sent * flip, delete.copy()))  # [outcome, state]
    alpha = np.ones((positions + 1, states))
    emission = np.empty((positions, states))
    for t in range(positions):
        inserted = np.int64(min(errors.inserted[t], LONGEST_INSERTION))
        total = 0.0
        for k in range(states):
            emission[t, k] = of_outcome[errors.outcomes[t], k] * insert[k] ** inserted
            alpha[t + 1, k] = 0
            for before in range(states):
                alpha[t + 1, k] += alpha[t, before] * moves[before, k] * emission[t, k]
            total += alpha[t + 1, k]
        for k in range(states):
            alpha[t + 1, k] /= total
            emission[t, k] /= total
    return alpha, emission


@kernel
def _expected_counts(errors: Errors, rates: Array, moves: Array) -> tuple[Array, Array]:
    """Forward-backward over the states. Returns, by state, the expected outcomes and insertions; and the moves."""
    alpha, emission = _forward(errors, rates, moves)
    states = len(moves)
    events = np.zeros((states, INSERTED + 1))
    moved = np.zeros((states, states))
    beta = np.ones(states)
    onward = np.empty(states)  # the probability of the errors from position t on, by the state there
    for t in range(len(errors.outcomes) - 1, -1, -1):
        for k in range(states):
            posterior = alpha[t + 1, k] * beta[k]
            events[k, errors.outcomes[t]] += posterior
            events[k, INSERTED] += posterior * errors.inserted[t]
            onward[k] = emission[t, k] * beta[k]
            beta[k] = 0
        for before in range(states):
            for k in range(states):
                moved[before, k] += alpha[t, before] * moves[before, k] * onward[k]
                beta[before] += moves[before, k] * onward[k]
    return events, moved


def _likeliest_rates(events: Array) -> Array:
    """Each state's rates of insertion, deletion and flip, from its counts of events."""
    right, flipped, deleted, inserted = events.T
    positions = right + flipped + deleted
    inserted = np.minimum(inserted, 2 * positions)  # so the rate is at most 2/3, which is below MOST_INSERTION
    draws = positions + inserted
    return np.c_[inserted / draws, deleted / draws, flipped / (right + flipped)]


def fit_states(errors: Errors, average: IdsChannel) -> BurstyChannel:
    """Baum-Welch for five states. Each also counts a few imagined events, so that no error is impossible."""
    typical = np.array([average.insert, average.delete, average.flip]).clip(*_TYPICAL_RANGE)
    rates = np.array([typical / 3, typical * 2, *_START_BURSTS])  # the clean state, the noisy one, and the bursts
    moves = _START_MOVES
    insert, delete, flip = rates.T
    right = 1 - rates.sum(1)
    imagined_events = np.c_[right, flip, delete, insert] * _PRIOR_POSITIONS + _PSEUDOCOUNT
    imagined_moves = _PRIOR_POSITIONS * _START_MOVES

    for _ in range(_ROUNDS):
        events, moved = _expected_counts(errors, rates, moves)
        rates = _likeliest_rates(events + imagined_events)
        moved = moved + imagined_moves + _PSEUDOCOUNT
        moves = moved / moved.sum(1, keepdims=True)

    insert, delete, flip = rates.T
    delete = np.minimum(delete, MOST_DELETION * (1 - insert))
    flip = np.minimum(flip, MOST_FLIP)
    round_each = np.vectorize(_rounded)
    return BurstyChannel(round_each(np.c_[insert, delete, flip]), round_each(moves))

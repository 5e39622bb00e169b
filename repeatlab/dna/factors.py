"""The M-step of a fit: laws from expected counts.

A free law for each context would have far more numbers than any data can fix. So a law is a product of factors, each
of which looks at only a few letters. A factor has a gamma prior around 1, which keeps it there unless the counts say
otherwise. With the others fixed, its best value is (observed + strength) / (expected without it + strength).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array

from .events import (
    BEFORE,
    BEYOND,
    CALM,
    CONTEXTS,
    DELETE,
    DELETED,
    EVENTS,
    INSERT,
    INSERTED,
    MATCH,
    MATCHES,
    MIDDLE,
    SPAN,
    STATES,
    UNEASY_MATCH,
    ZONES,
)
from .model import Laws

_PASSES = 2  # over the factors, in one step
# The first guess at a law, which is also the centre of the prior. All of these are guesses.
_SUBSTITUTION = 0.015
_DELETION = 0.016
_INSERTION = 0.016
_AFTER_AN_ERROR = 2.5  # errors are this many times likelier then
_EXTENSION = 0.2  # of a run of insertions or deletions
_UNEASE = 0.005, 0.6, 0.5, 0.5, 0.5  # the share of the matches that are uneasy, in each state
_STOPPING = 60  # the factor on DELETE beyond the strand, which makes stopping about as likely as a match
_CONFUSION = 4  # classes must differ from the start. Half confuse A with G so much more, and half C with T
_WORSE = 1.5  # and each class has this many times the errors of the one before
_ZONE_STRENGTH = 20


class Shape(NamedTuple):
    """What one factor depends on, beside the class and the event."""

    letters: range  # counted from the one that is sent
    by_state: bool
    strength: float  # of its prior, in counts


# Chosen by the likelihood of nanopore reads that were kept out of the fit.
SHAPES = (
    Shape(range(0), True, 2),
    Shape(range(1), False, 2),
    Shape(range(1), True, 10),
    *(Shape(range(first, first + 3), False, 7) for first in (-2, -1, 0)),
    *(Shape(range(first, first + 3), True, 8) for first in (-2, -1, 0)),
    *(Shape(range(first, first + 4), True, 8) for first in (-3, -2, -1)),
    *(Shape(range(first, first + 5), False, 15) for first in (-3, -2)),
)


class Counts(NamedTuple):
    """What an E-step found: the events, and how many the present laws expect of each where they could occur."""

    observed: Array  # [context or zone, class, state, event]
    expected: Array


@dataclass
class _Factor:
    values: Array  # with an axis of size 1 for whatever it does not depend on
    strength: float

    def summed(self, counts: Array) -> Array:
        """The counts, summed over all that it does not depend on."""
        for axis, size in enumerate(self.values.shape):  # one axis at a time is quicker, since the rest shrink
            if size == 1:
                counts = counts.sum(axis, keepdims=True)
        return counts

    def update(self, observed: Array, expected: Array) -> None:
        """Take the best values, and scale `expected` to match. `observed` is already summed."""
        best = (observed + self.strength) / (self.summed(expected) / self.values + self.strength)
        expected *= best / self.values
        self.values = best


def _first_law() -> Array:
    """[state, event]."""
    law = np.zeros((STATES, EVENTS), np.float32)
    law[:, 1:4] = _SUBSTITUTION / 3
    law[:, DELETE] = _DELETION
    law[:, INSERT:] = _INSERTION / 4
    law[CALM + 1 :] *= _AFTER_AN_ERROR
    law[DELETED, DELETE] = _EXTENSION
    law[INSERTED, INSERT:] = _EXTENSION / 4
    matched = 1 - law.sum(1)
    law[:, UNEASY_MATCH] = matched * _UNEASE
    law[:, MATCH] = matched - law[:, UNEASY_MATCH]
    return law


class Factors:
    """The parameters of a fit."""

    def __init__(self, classes: int) -> None:
        self.shares = np.full(classes, 1 / classes)
        self._axes = (*[4] * SPAN, classes, STATES, EVENTS)
        self._of_letters = []
        for shape in SHAPES:
            letters = [4 if axis - BEFORE in shape.letters else 1 for axis in range(SPAN)]
            values = np.ones((*letters, classes, STATES if shape.by_state else 1, EVENTS), np.float32)
            self._of_letters.append(_Factor(values, shape.strength))
        self._of_zones = [
            _Factor(np.ones((ZONES, classes, 1, EVENTS)), _ZONE_STRENGTH),
            _Factor(np.ones((ZONES, 1, STATES, EVENTS)), _ZONE_STRENGTH),
        ]
        if classes > 1:
            self._set_classes_apart(classes)

    def _set_classes_apart(self, classes: int) -> None:
        """The two directions in which a molecule can be read confuse different letters, and some reads are worse."""
        by_letter = self._of_letters[1].values.reshape(4, classes, EVENTS)
        is_error = ~np.isin(np.arange(EVENTS), MATCHES)
        for kind in range(classes):
            by_letter[kind % 2 :: 2, kind, 2] *= _CONFUSION
            by_letter[:, kind, is_error] *= _WORSE ** (kind - (classes - 1) / 2)

    def rescale(self, slips: float, substitutions: float) -> None:
        """Start from these rates instead. Insertions and deletions have half of the slips each."""
        overall = self._of_letters[0].values
        overall[..., 1:4] = substitutions / _SUBSTITUTION
        overall[..., DELETE:] = slips / (_DELETION + _INSERTION)

    def laws(self) -> Laws:
        """The products."""
        table = np.broadcast_to(_first_law(), self._axes).copy()
        for factor in self._of_letters:
            table *= factor.values
        table /= table.sum(-1, keepdims=True)
        places = self._of_zones[0].values * self._of_zones[1].values
        places[MIDDLE] = 1
        places[BEYOND, ..., :DELETE] = 0
        places[BEYOND, ..., DELETE] *= _STOPPING
        return Laws(table.reshape(CONTEXTS, -1, STATES, EVENTS), places, self.shares)

    def update_letters(self, counts: Counts, depth: int) -> None:
        """Fit the first `depth` factors of SHAPES to counts by context."""
        observed, expected = (array.reshape(self._axes).astype(np.float32) for array in counts)
        visits = observed.sum(-1, keepdims=True)
        factors = self._of_letters[:depth]
        totals = [factor.summed(observed) for factor in factors]
        for _ in range(_PASSES):
            for factor, total in zip(factors, totals, strict=True):
                factor.update(total, expected)
            expected *= visits / (expected.sum(-1, keepdims=True) + 1e-30)  # each law sums to 1 again

    def update_zones(self, counts: Counts) -> None:
        """Fit the factors of the zones to counts by zone."""
        expected = counts.expected.copy()
        for factor in self._of_zones:
            factor.update(factor.summed(counts.observed), expected)

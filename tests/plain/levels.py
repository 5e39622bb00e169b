"""Plain, slow versions of the polar and LDPC decoders. The tests hold the fast ones to them.

The polar one uses the min-sum rule. The fast one can add a correction to that, which has a test of its own.
"""

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab.codes.levels.ldpc import Ldpc


def polar_transform(u: Bits) -> Bits:
    """The codeword (left + right, right), where those are the codewords of the two halves of u."""
    if len(u) == 1:
        return u.copy()
    half = (len(u) + 1) // 2
    left = polar_transform(u[:half])
    right = polar_transform(u[half:])
    left[: len(right)] ^= right
    return np.concatenate([left, right])


def next_llr(llrs: Array, decided: Bits) -> float:
    """Successive cancellation, by the min-sum rule: the LLR of the bit of u that follows those that are decided."""
    if len(llrs) == 1:
        return float(llrs[0])
    half = (len(llrs) + 1) // 2
    right = llrs[half:]
    summed = llrs[: len(right)]  # of left + right
    if len(decided) < half:  # a sum of two bits is as sure as the less sure of them
        left = np.sign(summed * right) * np.minimum(abs(summed), abs(right))
        return next_llr(np.r_[left, llrs[len(right) : half]], decided)
    # The left codeword is known, so each bit of the right one has been seen twice.
    signs = 1 - 2.0 * polar_transform(decided[:half])[: len(right)]
    return next_llr(right + signs * summed, decided[half:])


def list_decode(llrs: Array, unfrozen: Array, size: int) -> list[Bits]:
    """The `size` best guesses at u, the best first. A path pays an LLR's size whenever it goes against its sign."""
    paths: list[tuple[float, list[int]]] = [(0.0, [])]
    for is_free in unfrozen:
        grown = []
        for cost, u in paths:
            llr = next_llr(llrs, np.array(u, np.uint8))
            grown.append((cost + max(-llr, 0), [*u, 0]))
            if is_free:
                grown.append((cost + max(llr, 0), [*u, 1]))
        paths = sorted(grown)[:size]
    return [np.array(u, np.uint8) for _, u in paths]


def checks_of(code: Ldpc) -> list[Array]:
    """For each parity check, in the order of the layers, the positions of its bits."""
    graph = code.graph
    checks = []
    for first, last in zip(graph.starts[:-1], graph.starts[1:], strict=True):
        for z in range(code.lift):
            checks.append(graph.columns[first:last] * code.lift + (z + graph.shifts[first:last]) % code.lift)
    return checks


def belief_propagation(checks: list[Array], llrs: Array, sweeps: int) -> Array:
    """Each bit's LLR, after every check has been updated so many times, one after another."""
    beliefs = llrs.astype(float)
    messages = [np.zeros(len(bits)) for bits in checks]  # from each check to its bits
    for _ in range(sweeps):
        for bits, message in zip(checks, messages, strict=True):
            incoming = beliefs[bits] - message  # what the bits believe without this check
            soft = np.tanh(incoming / 2)  # P(0) - P(1), which multiplies when bits are added
            for i in range(len(bits)):
                message[i] = 2 * np.arctanh(np.delete(soft, i).prod())
            beliefs[bits] = incoming + message
    return beliefs

"""The checker's two inner loops, in plain double precision: no fast-math, and no library logarithm.

A `law` holds a distribution of output strings: the string u of j bits, with its first bit lowest, is at 2^j + u.
`places` and `factors` come from `Finite.moves`, and `heads` from `Finite.heads`.
"""

import numpy as np

from ...bits import Array
from ...support.jit import kernel, tight

LOG_ERROR = 1e-10  # of `log2`, absolute
TINY = 1e-200  # is added to probabilities before their logarithm is taken
DEEPEST = 60  # input bits in a window


@tight
def log2(x: float) -> float:
    """By the series of atanh z, |z| < 0.1716, to z^11: the rest is under 3e-11. It vectorises; x must be normal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    w = z * z
    return exponent + 2.8853900817779268 * z * (
        1 + w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * (1 / 11)))))
    )


@tight
def append_bit(old: Array, new: Array, places: Array, factors: Array) -> None:
    """The law after one more input bit."""
    new[:] = 0
    for move in range(len(factors)):
        source, target, factor = old[places[move, 0] :], new[places[move, 1] :], factors[move]
        for u in range(places[move, 2]):
            target[u] += factor * source[u]


@tight
def _fold(values: Array, count: int) -> float:
    """The sum of values[:count], for a power of two, by halves. It overwrites them."""
    while count > 1:
        count //= 2
        upper = values[count:]
        for u in range(count):
            values[u] += upper[u]
    return values[0]


@tight
def _imagine(law: Array, k: int, stay: float, guess: Array) -> None:
    """guess[2^j + u]: the probability of starting with u, if a Markov string follows the window's output."""
    guess[1], guess[2], guess[3] = law[1], law[2] + law[1] / 2, law[3] + law[1] / 2
    for j in range(1, k):
        half = 1 << (j - 1)
        for pair in range(4):  # the last bit so far, and the new one
            factor, at = stay if pair % 3 == 0 else 1 - stay, (4 + pair) * half
            before, own, after = guess[(2 + pair % 2) * half :], law[at:], guess[at:]
            for u in range(half):
                after[u] = own[u] + factor * before[u]
    for j in range(k - 1, -1, -1):
        level, zero, one = guess[1 << j :], guess[2 << j :], guess[3 << j :]
        for u in range(1 << j):
            level[u] = zero[u] + one[u]


@tight
def _surprise(guess: Array, k: int, sizes: Array, values: Array, chances: Array, total: Array, cost: Array) -> None:
    """cost[2^k + u] = E[-log q(Z | first k bits of Z u)] - H(Z), for the Bayes predictor q under `guess`."""
    total[:], cost[:] = 0, 0
    for s in range(len(chances)):
        level, at, step = guess[1 << (k - sizes[s]) :], np.uint64(values[s]), np.uint64(sizes[s])
        for u in range(1 << (k - sizes[s]) if chances[s] else 0):
            total[at + (np.uint64(u) << step)] += chances[s] * (level[u] + TINY)
    for y in range(len(total)):
        total[y] = log2(total[y] + TINY)
    for u in range(len(guess)):
        guess[u] = log2(guess[u] + TINY)
    for s in range(len(chances)):
        count, at, step = 1 << (k - sizes[s]), np.uint64(values[s]), np.uint64(sizes[s])
        level, own = guess[count:], cost[count:]
        for u in range(count if chances[s] else 0):
            own[u] += chances[s] * (total[at + (np.uint64(u) << step)] - level[u])
    for j in range(k):  # what depends on the first j bits of u holds for both of its extensions
        level, zero, one = cost[1 << j :], cost[2 << j :], cost[3 << j :]
        for u in range(1 << j):
            zero[u] += level[u]
            one[u] += level[u]


@tight
def _worst(law: Array, k: int, cost: Array, worst: Array) -> tuple[float, int]:
    """The largest E cost(first k bits of the window's output and then z), over all z; and that z."""
    for j in range(k + 1):  # an output u of j bits meets the first k - j bits of z
        level, width, own = law[1 << j :], 1 << j, worst[1 << (k - j) :]
        for z in range(1 << (k - j)):
            at, a, b, c, d = np.uint64(z * width), 0.0, 0.0, 0.0, 0.0
            for u in range(np.uint64(0), np.uint64(width & -4), np.uint64(4)):
                i, i1, i2, i3 = (
                    np.uint64(u),
                    np.uint64(u + np.uint64(1)),
                    np.uint64(u + np.uint64(2)),
                    np.uint64(u + np.uint64(3)),
                )
                a, b = a + level[i] * cost[at + i], b + level[i1] * cost[at + i1]
                c, d = c + level[i2] * cost[at + i2], d + level[i3] * cost[at + i3]
            for v in range(width & 3):
                a += level[v] * cost[at + np.uint64(v)]
            own[z] = (a + b) + (c + d)
    for j in range(k):
        level, zero, one = worst[1 << j :], worst[2 << j :], worst[3 << j :]
        for z in range(1 << j):
            zero[z] += level[z]
            one[z] += level[z]
    best = 1 << k
    for z in range(1 << k, 2 << k):
        best = z if worst[z] > worst[best] else best
    return worst[best], best - (1 << k)


@kernel
def window_gains(
    bits: Array,
    lengths: Array,
    places: Array,
    factors: Array,
    heads: tuple[Array, Array, Array],
    costs: Array,
    stay: float,
) -> Array:
    """For each window: g(w), its worst continuation, and what g would be under the imagined continuations.

    Window i has lengths[i] bits, of which the first is bit 60 of bits[i]. costs[b, u] is the mean of -log Q over the
    output of bit b, when the k bits u follow. Windows in order share the work on their common prefix.
    """
    top, out = costs.shape[1], np.empty((len(bits), 3))
    k, laws, work = int(log2(top) + 0.5), np.zeros((DEEPEST + 1, 2 * top)), np.zeros((4, 2 * top))
    guess, cost, laws[0, 1], known = work[0], work[1], 1.0, 0
    for i in range(len(bits)):
        while known and (known >= lengths[i] or (bits[i] ^ bits[i - 1]) >> (DEEPEST - known)):
            known -= 1
        for t in range(known, lengths[i] - 1):
            bit = bits[i] >> (DEEPEST - 1 - t) & 1
            append_bit(laws[t], laws[t + 1], places[bit], factors[bit])
        known, first = lengths[i] - 1, bits[i] >> DEEPEST
        _imagine(laws[known], k, stay, guess)
        imagined, whole, own, last = work[3], cost[top:], costs[first], guess[top:]
        for u in range(top):
            imagined[u] = last[u]
        _surprise(guess, k, heads[0][first], heads[1][first], heads[2][first], work[2, :top], cost)
        for u in range(top):
            whole[u] += own[u]
            imagined[u] *= whole[u]
        out[i, 0], out[i, 1] = _worst(laws[known], k, whole, work[2])
        out[i, 2] = _fold(imagined, top)
    return out


@tight
def _entropy(law: Array, j: int, work: Array) -> float:
    """The sum of -p log p over the outputs of j bits."""
    level = law[1 << j :]
    for u in range(1 << j):
        work[u] = -level[u] * log2(level[u] + TINY)
    return _fold(work, 1 << j)


@tight
def _exposed(laws: Array, k: int, sizes: Array, weights: Array, work: Array) -> float:
    """The sum over lengths j of weights[j] times what outputs of j bits tell of the first bit's output.

    laws[0] is the law with that output, laws[1] without it, and sizes[n] is the probability that it has n bits.
    """
    found = 0.0
    for j in range(k + 1):
        share = 0.0
        for n in range(k + 1 - j):
            share += sizes[n] * weights[j + n]
        found += weights[j] * _entropy(laws[0], j, work) if weights[j] else 0.0
        found -= share * _entropy(laws[1], j, work) if share else 0.0
    return found


@kernel
def alignment_information(
    start: int,
    forced: int,
    places: Array,
    factors: Array,
    sizes: Array,
    ones: Array,
    law: Array,
    floor: float,
    most: int,
) -> tuple[float, int]:
    """The share of E I(Z_1; the output until it passes k bits, and where it does) from windows that begin as `start`.

    `start` holds `forced` bits, the first lowest. ones[s] is the source's probability of a 1 in state s, and law[s]
    its stationary law. sizes[b, n] is the probability that bit b becomes n <= k bits, and sizes[b, k + 1] of more. A
    window is extended while its unfinished probability exceeds `floor`, for at most `most` nodes. Returns those too.
    """
    k, states, first = sizes.shape[1] - 2, len(ones), start & 1
    laws, work = np.zeros((DEEPEST + 1, 2, 2 << k)), np.empty(2 << k)
    weights, chance, ending = np.zeros((DEEPEST + 1, states)), np.ones(DEEPEST + 1), np.zeros(k + 1)
    counts, following = np.zeros((DEEPEST + 1, k + 1)), np.zeros(DEEPEST + 1, np.int64)
    laws[0, :, 1], weights[0], counts[0, 0], found, nodes, t = 1, law, 1, 0.0, 0, 0
    while t >= 0:
        bit = following[t]
        following[t] += 1
        if bit > 1 or t < forced and bit != start >> t & 1:
            t -= bit > 1
            continue
        weights[t + 1], counts[t + 1] = 0, 0
        for s in range(states):
            weights[t + 1, (2 * s + bit) & (states - 1)] += weights[t, s] * (ones[s] if bit else 1 - ones[s])
        for j in range(k + 1):
            for n in range(k + 1 - j):
                counts[t + 1, j + n] += counts[t, j] * sizes[bit, n]
        append_bit(laws[t, 0], laws[t + 1, 0], places[bit], factors[bit])
        if t:
            append_bit(laws[t, 1], laws[t + 1, 1], places[bit], factors[bit])
        else:
            laws[1, 1] = laws[0, 1]
        t, nodes = t + 1, nodes + 1
        chance[t], following[t] = weights[t].sum(), 0
        one = min((weights[t] * ones).sum() / chance[t], 1.0)
        last = t >= forced and (t == DEEPEST or nodes >= most or chance[t] * counts[t].sum() <= floor)
        for j in range(k + 1):  # the probability that the next bit takes an output of j bits past k
            ending[j] = 1.0 if last else (1 - one) * sizes[0, k + 1 - j :].sum() + one * sizes[1, k + 1 - j :].sum()
        if t >= forced or start >> t == 0:  # a node above the forced ones is counted by one of its subtrees
            found += chance[t] * _exposed(laws[t], k, sizes[first], ending, work)
        t -= last
    return found, nodes

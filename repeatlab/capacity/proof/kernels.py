"""The checker's two inner loops, in plain double precision: no fast-math, and no library logarithm.

A `law` holds a distribution of output strings: the string u of j bits, with its first bit lowest, is at 2^j + u.
A `level` is the part for one j. `places` and `factors` come from `Finite.moves`, and `heads` from `Finite.heads`.
The letters k, w, z, Z, Q, q and g are those of docs/bounds.md.

Loops run over slices, or with unsigned indices, because numba tests any other index for its sign and then cannot
vectorise. Both loops share this file because a kernel may call only those of its own.
"""

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, lean, tight

LOG_ERROR = 1e-10  # of `log2`, absolute
TINY = 1e-200  # is added to probabilities before their logarithm is taken
DEEPEST = 60  # input bits in a window
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of the double sqrt(1/2)
_MANTISSA_BITS = 52
_TWO_OVER_LN2 = 2.8853900817779268


@lean
def log2(x: float) -> float:
    """By the series of atanh z, |z| < 0.1716, to z^11: the rest is under 3e-11. It vectorises; x must be normal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)  # from sqrt(1/2) to sqrt(2)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square * (1 / 11)))))
    return exponent + _TWO_OVER_LN2 * z * series


@tight
def append_bit(old: Array, new: Array, places: Array, factors: Array) -> None:
    """Fill `new` with the law after one more input bit."""
    new[:] = 0
    for move in range(len(factors)):
        source = old[places[move, 0] :]
        target = new[places[move, 1] :]
        factor = factors[move]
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
def _add_to_extensions(values: Array, k: int) -> None:
    """Add each string's value to all its extensions, so that a string of k bits holds the sum over its prefixes."""
    for j in range(k):
        level = values[1 << j :]
        then_zero = values[2 << j :]
        then_one = values[3 << j :]
        for u in range(1 << j):
            then_zero[u] += level[u]
            then_one[u] += level[u]


@tight
def _extend_laws(laws: Array, previous: int, known: int, window: int, rest: int, places: Array, factors: Array) -> None:
    """Make laws[t] the law of the output of the t bits after the window's first, for t up to `rest`.

    They hold the same for the `previous` window, up to t = `known`. What both windows share is kept.
    """
    while known and (known > rest or (window ^ previous) >> (DEEPEST - known)):
        known -= 1
    for t in range(known, rest):
        bit = window >> (DEEPEST - 1 - t) & 1
        append_bit(laws[t], laws[t + 1], places[bit], factors[bit])


@tight
def _imagine(law: Array, k: int, stay: float, guess: Array) -> None:
    """guess[2^j + u]: the probability of starting with u, if a Markov string follows the window's output."""
    # Upward: the probability that the window's output is u or a prefix of u, and that the string continues it to u.
    guess[1] = law[1]
    guess[2] = law[2] + law[1] / 2
    guess[3] = law[3] + law[1] / 2
    for j in range(1, k):
        half = 1 << (j - 1)
        for pair in range(4):
            last_bit = pair & 1
            new_bit = pair >> 1
            factor = stay if new_bit == last_bit else 1 - stay
            before = guess[(2 + last_bit) * half :]
            own = law[(4 + pair) * half :]
            after = guess[(4 + pair) * half :]
            for u in range(half):
                after[u] = own[u] + factor * before[u]
    # At k bits that is the answer, since longer outputs were cut to k. Downward, the rest are sums.
    for j in range(k - 1, -1, -1):
        level = guess[1 << j :]
        then_zero = guess[2 << j :]
        then_one = guess[3 << j :]
        for u in range(1 << j):
            level[u] = then_zero[u] + then_one[u]


@tight
def _log_loss(guess: Array, k: int, sizes: Array, values: Array, chances: Array, total: Array, cost: Array) -> None:
    """cost[2^k + u] = E[-log q(Z | first k bits of Z u)] - H(Z), for the Bayes predictor q under `guess`.

    Z is the string of sizes[s] bits values[s] with probability chances[s]. `guess` and `total` are overwritten.
    """
    total[:] = 0  # becomes the law of the first k bits of Z u
    cost[:] = 0
    for s in range(len(chances)):
        if chances[s]:
            count = 1 << (k - sizes[s])
            head = np.uint64(values[s])
            shift = np.uint64(sizes[s])
            level = guess[count:]
            for u in range(count):
                total[head + (np.uint64(u) << shift)] += chances[s] * (level[u] + TINY)
    for y in range(len(total)):
        total[y] = log2(total[y] + TINY)
    for u in range(len(guess)):
        guess[u] = log2(guess[u] + TINY)
    # By Bayes' rule, q = chances[s] guess / total. The first factor cancels H(Z).
    for s in range(len(chances)):
        if chances[s]:
            count = 1 << (k - sizes[s])
            head = np.uint64(values[s])
            shift = np.uint64(sizes[s])
            level = guess[count:]
            own = cost[count:]
            for u in range(count):
                own[u] += chances[s] * (total[head + (np.uint64(u) << shift)] - level[u])
    _add_to_extensions(cost, k)


@tight
def _dot(first: Array, second: Array, offset: np.uint64, count: int) -> float:
    """first[:count] @ second[offset:][:count], for a power of two. Four sums keep the processor's adders busy."""
    sum0 = sum1 = sum2 = sum3 = 0.0
    for u in range(np.uint64(0), np.uint64(count & -4), np.uint64(4)):
        u0 = np.uint64(u)
        u1 = np.uint64(u + np.uint64(1))
        u2 = np.uint64(u + np.uint64(2))
        u3 = np.uint64(u + np.uint64(3))
        sum0 += first[u0] * second[offset + u0]
        sum1 += first[u1] * second[offset + u1]
        sum2 += first[u2] * second[offset + u2]
        sum3 += first[u3] * second[offset + u3]
    for short in range(count & 3):  # a count of 1 or 2
        sum0 += first[short] * second[offset + np.uint64(short)]
    return (sum0 + sum1) + (sum2 + sum3)


@tight
def _worst(law: Array, k: int, cost: Array, means: Array) -> tuple[float, int]:
    """The largest E cost(first k bits of the window's output and then z), over all z; and that z. It uses `means`."""
    for j in range(k + 1):  # an output of j bits meets the first k - j bits of z
        width = 1 << j
        level = law[width:]
        own = means[1 << (k - j) :]
        for z in range(1 << (k - j)):
            own[z] = _dot(level, cost, np.uint64(z * width), width)
    _add_to_extensions(means, k)
    worst = 1 << k
    for z in range(1 << k, 2 << k):
        if means[z] > means[worst]:
            worst = z
    return means[worst], worst - (1 << k)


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
    sizes, values, chances = heads
    contexts = costs.shape[1]
    k = int(log2(contexts) + 0.5)
    gains = np.empty((len(bits), 3))
    laws = np.zeros((DEEPEST + 1, 2 * contexts))
    laws[0, 1] = 1.0
    guess = np.zeros(2 * contexts)
    loss = np.zeros(2 * contexts)
    scratch = np.zeros(2 * contexts)
    imagined = np.zeros(contexts)
    full_guess = guess[contexts:]  # their levels of k bits
    cost = loss[contexts:]
    previous = known = 0
    for i in range(len(bits)):
        _extend_laws(laws, previous, known, bits[i], lengths[i] - 1, places, factors)
        previous = bits[i]
        known = lengths[i] - 1
        first = bits[i] >> DEEPEST

        _imagine(laws[known], k, stay, guess)
        for u in range(contexts):
            imagined[u] = full_guess[u]
        _log_loss(guess, k, sizes[first], values[first], chances[first], scratch[:contexts], loss)
        cost_under_q = costs[first]
        for u in range(contexts):
            cost[u] += cost_under_q[u]
            imagined[u] *= cost[u]
        gains[i, 0], gains[i, 1] = _worst(laws[known], k, cost, scratch)
        gains[i, 2] = _fold(imagined, contexts)
    return gains


@tight
def _entropy(law: Array, j: int, scratch: Array) -> float:
    """The sum of -p log p over the outputs of j bits."""
    level = law[1 << j :]
    for u in range(1 << j):
        scratch[u] = -level[u] * log2(level[u] + TINY)
    return _fold(scratch, 1 << j)


@tight
def _exposed(laws: Array, k: int, sizes: Array, weights: Array, scratch: Array) -> float:
    """The sum over lengths j of weights[j] times what outputs of j bits tell of the first bit's output.

    laws[0] is the law with that output, laws[1] without it, and sizes[n] is the probability that it has n bits.
    """
    information = 0.0
    for j in range(k + 1):
        share = 0.0  # the mean weight, when the other bits' output has j bits
        for n in range(k + 1 - j):
            share += sizes[n] * weights[j + n]
        if weights[j]:
            information += weights[j] * _entropy(laws[0], j, scratch)
        if share:
            information -= share * _entropy(laws[1], j, scratch)
    return information


@tight
def _send(old: Array, new: Array, ones: Array, bit: int) -> None:
    """Fill `new` with the probabilities of the source's states, jointly with the window, after it sends `bit`."""
    new[:] = 0
    for state in range(len(ones)):
        chance = ones[state] if bit else 1 - ones[state]
        new[(2 * state + bit) & (len(ones) - 1)] += old[state] * chance


@tight
def _add_length(old: Array, new: Array, sizes: Array) -> None:
    """Fill `new` with the law of the output's length, as far as it reaches, after a bit whose own has law `sizes`."""
    new[:] = 0
    for j in range(len(new)):
        for n in range(len(new) - j):
            new[j + n] += old[j] * sizes[n]


@tight
def _passing(sizes: Array, k: int, zero: float, one: float, stops: Array) -> None:
    """stops[j]: the probability that the next bit, whose values have these probabilities, takes j bits past k."""
    for j in range(k + 1):
        stops[j] = zero * sizes[0, k + 1 - j :].sum() + one * sizes[1, k + 1 - j :].sum()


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
    k = sizes.shape[1] - 2
    first = start & 1
    # A depth-first search. Row t of each table is for the window's first t bits.
    laws = np.zeros((DEEPEST + 1, 2, 2 << k))  # of their output, with the first bit's and without
    laws[0, :, 1] = 1
    states = np.zeros((DEEPEST + 1, len(ones)))
    states[0] = law
    lengths = np.zeros((DEEPEST + 1, k + 1))
    lengths[0, 0] = 1
    next_bit = np.zeros(DEEPEST + 1, np.int64)  # to be tried after them
    stops = np.zeros(k + 1)
    scratch = np.empty(2 << k)
    information = 0.0
    nodes = t = 0
    while t >= 0:
        bit = next_bit[t]
        next_bit[t] += 1
        if bit > 1:
            t -= 1
            continue
        if t < forced and bit != (start >> t & 1):
            continue

        _send(states[t], states[t + 1], ones, bit)
        _add_length(lengths[t], lengths[t + 1], sizes[bit])
        append_bit(laws[t, 0], laws[t + 1, 0], places[bit], factors[bit])
        if t:
            append_bit(laws[t, 1], laws[t + 1, 1], places[bit], factors[bit])
        else:
            laws[1, 1] = laws[0, 1]
        t += 1
        nodes += 1
        next_bit[t] = 0

        chance = states[t].sum()
        is_leaf = t >= forced and (t == DEEPEST or nodes >= most or chance * lengths[t].sum() <= floor)
        if is_leaf:
            stops[:] = 1.0
        else:
            one = (states[t] * ones).sum() / chance
            zero = (states[t] * (1 - ones)).sum() / chance  # 1 - one could lose digits
            _passing(sizes, k, zero, one, stops)
        if t >= forced or start >> t == 0:  # a node above the forced ones is counted by one of its subtrees
            information += chance * _exposed(laws[t], k, sizes[first], stops, scratch)
        if is_leaf:
            t -= 1
    return information, nodes

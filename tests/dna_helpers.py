"""Random strands and channels, and the likelihood of a read written straight from the channel's definition."""

from functools import cache

from repeatlab.dna.model import Laws


def random_strands(count, length, rng):
    return ["".join(rng.choice(list("ACGT"), length)) for _ in range(count)]


def random_laws(rng, classes=2):
    """Every context, class, state and zone has a law of its own."""
    table = rng.uniform(0.2, 1, (4096, classes, 5, 10)) * [20, 1, 1, 1, 5, 3, 0.5, 0.5, 0.5, 0.5]
    places = rng.uniform(0.5, 1, (18, classes, 5, 10))
    places[0] = 1
    places[17, ..., :5] = 0
    places[17, ..., 5] *= 10
    return Laws(table / table.sum(-1, keepdims=True), places, rng.dirichlet([9] * classes))


def plain_likelihood(laws, strand, read):
    """P(read | strand), where N stands for any letter. It shares no code with the library."""
    n = len(strand)
    padded = ["ACGT".index(letter) for letter in f"AAA{strand}AAA"]

    @cache
    def law_at(kind, t, state):
        context = int("".join(map(str, padded[t : t + 6])), 4)
        nearer_end = 1 + t if t <= n - 1 - t else 9 + (n - 1 - t)
        zone = 17 if t == n else nearer_end if min(t, n - 1 - t) < 8 else 0
        law = laws.table[context, kind, state] * laws.places[zone, kind, state]
        return (law / law.sum()).tolist()

    @cache
    def rest(kind, t, j, state):
        if t > n:
            return float(j == len(read))
        law = law_at(kind, t, state)
        total = law[5] * rest(kind, t + 1, j, 3)
        for change in range(4):
            if j < len(read) and read[j] in ("N", "ACGT"[padded[t + 3] ^ change]):
                total += law[6 + change] * rest(kind, t, j + 1, 4)
                total += law[change] * rest(kind, t + 1, j + 1, 2 if change else 0)
                total += 0 if change else law[4] * rest(kind, t + 1, j + 1, 1)
        return total

    return sum(share * rest(kind, 0, 0, 0) for kind, share in enumerate(laws.shares))

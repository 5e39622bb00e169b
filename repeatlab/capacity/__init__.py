"""Proven bounds on capacity, and estimates of information rates.

bounds.py         `capacity_bounds`: the best of the next three, and of what the stored proofs imply
exact.py          the capacity of short blocks, by blahut.py on the channel of matrix.py
runs.py           bounds that treat the input as a sequence of runs
search/, proof/   the window bounds: the search for them, and the checker of its certificates
estimate.py       information rates by simulation, and the search for a good source
finite_length.py  the error rates of random codes of a given size
converse.py       and those that no code can beat
"""

"""Sums over all the alignments of what was sent with what was received. Start reading at reference.py.

reference.py         the forward-backward algorithm, in plain NumPy

For decoders, in single precision:
detector.py          the interface of three fast versions. measured/hidden_state.py has the one for bursts, and:
forward_backward.py    for any channel without memory, and for bits or runs
deletions.py           for bits on the deletion channel
band.py, weights.py  what those three share: the band of cells that is kept, and the weights of the branches

For any prior, in double precision:
posterior.py         what the received bits say about each sent bit
branches.py, rows.py its table of branches, and its recursion

outputs.py           the probability of the received bits themselves, under a stationary source
"""

"""From pairs of sent and received bits to a channel. Start with fit.py, and read on in this order:

fit.py           `fit_channel` and its result
families.py      the likeliest channel of each family, with an interval for each parameter
em.py            the search for it by EM, where the alignment matters
reference.py     EM's expectation step in plain Python
expectation.py   the same step as fast kernels, on a band of the trellis
misfit.py        the check of whether the fitted channel describes the pairs
"""

"""From pairs of sent and received bits to a channel. Start with fit.py, and read on in this order:

fit.py           `fit_channel` and its result
families.py      the likeliest channel of each family, with an interval for each parameter
em.py            the search for it by EM, where the alignment matters
expectation.py   EM's expectation step, on a band of the trellis; tests/plain/fitting.py has it in plain Python
misfit.py        the check of whether the fitted channel describes the pairs
"""

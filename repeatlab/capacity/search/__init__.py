"""The search for good window bounds. ../proof checks what it finds. Start with certify.py.

source.py improves the lower bound's Markov input, upper.py the upper bound's windows, and kernels.py serves both.
"""

"""The search for good window bounds. ../proof checks what it finds. Start with certify.py, which spends the budget.

upper.py improves the upper bound's windows, with the loops of kernels.py. The lower bound's input is estimate.py's.
"""

"""The binary codes that protect the levels of a multilevel word. They see only log-likelihood ratios (LLRs).

An LLR is log P(y | 0) / P(y | 1). A polar code (polar.py) covers a level of one word, and an LDPC code (ldpc.py) covers
a level of all words. tests/plain/levels.py has a plain version of each decoder.
"""

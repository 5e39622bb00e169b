"""Inner codes, which protect one word. The paper's own is core/codebook.py.

multilevel.py   the practical one, and multistage.py, its decoder
tree.py         a random tree code, for short messages, and beam.py, its decoder
baselines.py    a marker code and a VT code, which `design` may choose
guarded.py      a user's block code, between guard bits
blowup.py       a baseline from earlier papers
"""

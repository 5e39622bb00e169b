"""Inner codes, which protect one word. The paper's own is core/codebook.py.

multilevel.py   the practical one, and multistage.py, its decoder
tree.py         a random tree code, for short messages, and beam.py, its decoder; reference.py is a plain version
marked.py       a marker code, and single.py, a VT code: the baselines that `design` may choose
own.py          a user's class, and guarded.py, a user's block code
blowup.py       a baseline from earlier papers
"""

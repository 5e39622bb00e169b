"""The search for a code. A saved code encodes and decodes without it. Start reading at choose.py.

The designer proposes, and then tests. `waterfall.py` is the one rule by which the proposals are sized, and
`acceptance.py` runs the finished code. A number that is called a *guess* steers the proposals. It cannot make the claim
of a tested code false, but an extrapolated code does rest on the assumptions that `waterfall.py` lists.
"""

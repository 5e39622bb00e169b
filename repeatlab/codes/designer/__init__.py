"""`design`: from a channel and a size to a tested code. A saved code encodes and decodes without this folder.

design.py       checks the arguments, and keeps the cache
choose.py       the six steps of the search. Start reading here
request.py      what is asked for, and the random streams that every step uses
model/          steps 1 and 2, and the choice of levels in step 3: rough models
plans.py        step 3: each scheme's modelled rate, by which step 4 ranks them, and how to measure it
propose/        step 5: measurements, from which a code is sized
tails.py        the tail probabilities that size buffers
parity.py       and those that size the checks of an outer code
acceptance.py   step 6: the test of the finished code
fixed_size.py   in place of that test, if both sizes are given: the best code of that size, and its measurement

The first plan whose code passes the test is taken. A tree code, a codebook or a user's inner code skips steps 1 to 3.
trellis/reference.py explains the cells and rows of a detector's *pass*, and trellis/detector.py its nodes and leaves.

A number that is called a *guess* steers the proposals. It cannot make the claim of a tested code false, but an
extrapolated code does rest on the assumptions that propose/waterfall.py lists.
"""

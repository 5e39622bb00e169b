"""Measuring a planned code, so that it can be sized for any failure rate. The result is a `Proposal`.

The method:   sample.py sends sample words, noise.py keeps their LLRs, and waterfall.py sizes a code on that noise.
One word:     polar_word.py and polar_level.py, with reliability.py for the order of a code's bits; or tree.py.
Concatenated: concatenated.py, which counts the errors of any inner code.
Interleaved:  interleaved.py and ldpc_level.py, with degrees.py for the graphs; recorded.py adapts it to real reads.
"""

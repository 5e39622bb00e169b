"""The paper, and nothing else: Pernice, Li and Wootters, arXiv:2201.12746. It imports only `_util`.

A repeat channel deletes or repeats each bit, and nothing shows where. Good codes for it exist by chance, but only short
ones can be decoded, by brute force. So the paper sends many short words, parts them by buffers of zeros, and lets an
outer code repair the few that are lost, spurious or wrong. Read in this order:

Section 2, the setting
 1. channels.py      repeat channels (Definition 2.2), and Dobrushin channels (Definition 4.1)
 2. trimming.py      a word that is cut out from between buffers loses its outer zeros (Definition 2.5)
 3. sources.py       the stationary inputs that attain capacity (Definition 2.6)
 4. likelihood.py    P(y | x), with or without trimming
 5. outer.py         the outer code, against inserted and deleted letters (Theorem 2.9). Its simple form is sync.py
                     with reed_solomon.py, and its fast form anchors.py with expander.py

Section 3, the construction
 6. balance.py       words that cannot be taken for buffers (Proposition 3.4)
 7. codebook.py      the inner code: balanced words from a source, decoded by maximum likelihood
 8. buffers.py       what lies between the words, and how the receiver finds it (also for Theorem 4.3)
 9. concatenated.py  the encoder and the decoder, step by step
10. errors.py        the four errors in the proof of Theorem 3.1

The other files serve those. specs.py and source_forms.py read arguments, automaton.py holds a channel's probabilities,
trace.py shows what became of each bit, and parts.py and inner.py say what any inner code must do.
"""

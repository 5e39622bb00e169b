"""The paper, and nothing else: Pernice, Li and Wootters, arXiv:2201.12746. It imports only `_util`.

A repeat channel deletes or repeats each bit, and nothing shows where. Good codes for it exist by chance, but only short
ones can be decoded, by brute force. So the paper sends many short words, parts them by buffers of zeros, and lets an
outer code repair the few that are lost, spurious or wrong. Theorem 3.1 says that this comes as near to capacity as one
likes, encodes n bits in linear time, decodes them in nearly linear time, and fails with probability e^-Omega(n).

Section 2, the setting
 1. channels.py      repeat channels (Definition 2.2), and Dobrushin channels (Definition 4.1)
 2. trimming.py      a word that is cut out from between buffers loses its outer zeros (Definition 2.5, Lemma 3.2)
 3. sources.py       the stationary inputs that attain capacity (Definition 2.6, Theorem 2.7)
 4. likelihood.py    P(y | x), with or without trimming
 5. outer.py         the outer code, against inserted and deleted letters (Theorem 2.9)

Section 3, the construction
 6. balance.py       words that cannot be taken for buffers (Proposition 3.4)
 7. codebook.py      the inner code: balanced words from a source, decoded by maximum likelihood
 8. buffers.py       what lies between the words, and how the receiver finds it (also for Theorem 4.3)
 9. concatenated.py  the encoder and the decoder, step by step, and their rate and time
10. errors.py        why it works: the four errors in the proof of Theorem 3.1

The other files serve those, and can wait. The simple outer code is sync.py with reed_solomon.py, and the fast one
anchors.py with expander.py. specs.py and source_forms.py read arguments, automaton.py holds a channel's probabilities,
and trace.py shows what became of each bit. parts.py (`InnerPart`) and inner.py say what any inner code must do.

The proof only asks for sizes that are large enough. Here they are arguments. Choosing them is left to the *designer*
in repeatlab.codes, which also adds a hash, code files, and *retries*: further attempts under other assumptions.
"""

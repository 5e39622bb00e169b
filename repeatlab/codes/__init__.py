"""The practical codec. A `Code` is a hashed message and one scheme; start reading at code.py.

A received bit goes this way:

1. `Code.decode` (code.py) hands the bits to its scheme, and again under milder channels if that fails (retries.py).
2. The scheme is one word or the paper's many (schemes.py, with outer_parts.py), or is interleaved (interleaved.py).
   The last two cut the bits at the buffers, and put the words in order by the synchronisation string.
3. The inner decoder (inner/) reads a word, after putting back zeros for those that trimming took. For a multilevel
   code, a detector (trellis/) gives log-likelihood ratios for one level at a time. The level's shuffle and dither are
   undone, and a polar or LDPC code (levels/) turns them into bits, which are descrambled.
4. The scheme yields candidates for the data. The first that matches its hash (message.py) is the message (decoded.py).

codefile.py and evidence.py say what a saved code stores, and drift.py lets a user watch step 3.
Codes are made by designer/ or concatenate.py, and measured by frames.py. classical/ has the field's standard codes.
"""

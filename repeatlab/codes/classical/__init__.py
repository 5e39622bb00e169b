"""The field's standard codes, which `repeatlab.classical` makes public.

vt.py       Varshamov-Tenengolts codes
timed.py    markers and watermarks, and their tuning
turbo.py    where their symbols go, and the encoder and the decoder that they share
ldpc.py     their LDPC code
"""

"""What everything else stands on. Nothing here knows of channels or codes, and each file can be read alone.

checks.py     checks of numbers and options, and the limits on sizes; start here, since every folder uses it
arrays.py     arrays, mappings and pandas objects as arguments
files.py      reading files in any encoding or compression, and writing them whole or not at all
cache.py      slow results that are kept on disk
display.py    how results show themselves, as tables and bar charts
progress.py   the progress bar
machine.py    the cores and memory that we may use, and a pool of threads
jit.py        how kernels are compiled and cached
simd.py       vector instructions for the kernels
"""

"""What everything else stands on. Nothing here knows of channels or codes.

checks.py     checks of numbers and options, and the limits on sizes; start here, since every folder uses it
arrays.py     arrays, mappings and pandas objects as arguments
bits.py       bit strings, and the pseudo-random ones that saved codes depend on
series.py     division of power series
intervals.py  confidence limits for a probability
files.py      reading files in any encoding or compression, and writing them whole or not at all
table.py      the one reader of tables: header, separator and cells
cells.py      numbers in cells, and tables whose columns have types
sealed.py     JSON files with a format, a version and a checksum
cache.py      slow results that are kept on disk
display.py    how results show themselves, as tables and bar charts
progress.py   the progress bar
machine.py    the cores and memory that we may use, and a pool of threads
jit.py        how kernels are compiled and cached
simd.py       vector instructions for the kernels
"""

"""Channels from what users bring: tables, alignments of real reads, and pairs of sent and received bits.

forms.py             `channel` and `read_channel`, which take every form of a channel; start here
tables.py            a channel from a table, in a file or in pandas
recorded.py          a channel that replays the errors of reads
bursts.py            a hidden Markov model of those errors, which is what a decoder assumes, and its fit
hidden_state.py      forward-backward under that model
alignments.py        the errors of one read, from a CIGAR string or a record of SAM or PAF
alignment_files.py   the reads of a whole file or table
bam.py               BAM, as lines of SAM
fitting/             `fit_channel`, from pairs of sent and received bits
"""

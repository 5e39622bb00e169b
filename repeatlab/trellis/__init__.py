"""Sums over all alignments of what was sent with what was received."""

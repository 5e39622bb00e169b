"""Outer codes: they restore the words that were lost, misplaced or decoded wrongly."""

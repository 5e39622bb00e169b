"""The checker: it recomputes the window bounds from a certificate, with no search. docs/bounds.md has the proofs.

Whatever a certificate holds, the figures computed here are true bounds. Nothing in this folder imports the search.
"""

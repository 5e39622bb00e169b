"""Proven bounds on capacity, and estimates of information rates."""

"""From pairs of sent and received bits to a channel: the estimate (families.py, em.py) and its check (misfit.py)."""

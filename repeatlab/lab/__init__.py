"""What a study needs: sweeps, stored results, plots, and running the notebooks. Start with sweeps.py, then studies.py.

sweeps.py      `sweep` runs a task over a grid; counts.py says what it may return, and how that adds up
curves.py      `failure_curve`, for any code; trials.py sends its frames, and channel_lists.py reads its channels
engine.py      runs both in seeded batches; workers.py has the local processes and Dask clusters
ledger.py      which stored row answers for a batch; tidy.py has `read_counts`
store.py       the file of counts
keys.py        the keys that seed the draws
digests.py     a hash of all that a task can read; bodies.py reads its code, and ownership.py tells it from a library's

studies.py     `Study`: a notebook's settings, and its stored counts, codes and figures
parameters.py  the notebooks' parameters, checked and converted
fixed.py       a channel with a set number of errors
intervals.py   confidence intervals
style.py       the plot style
plots.py       plots of frequencies and of failure curves

reproduce.py   `repeatlab reproduce` runs the notebooks, and records what ran
notebook.py    loading, executing and saving one notebook
project.py     the notebooks and data that come with the package
"""

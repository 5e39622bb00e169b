"""The failure prediction against direct simulation, at targets where failures can be counted.

    python benchmarks/prediction.py

A prediction is refuted if it lies below the 95% interval of the measured frequency.
"""

import sys

from speed import ROOT

import repeatlab as rl

CASES = [  # channel, message bits, outer code, failure target, transmissions
    ("deletion:0.05", 100, "auto", 0.01, 5000),
    ("ids:0.01,0.01,0.01", 100, "auto", 0.01, 5000),
    ("deletion:0.1", 500, "none", 0.05, 2000),
    ("deletion:0.05", 10_000, "auto", 0.01, 3000),
    ("deletion:0.3", 5000, "auto", 0.01, 2000),
    ("deletion:0.1", 40_000, "none", 0.01, 1500),
    ("ids:0.01,0.01,0.01", 50_000, "none", 0.01, 1500),
    ("deletion:0.1", 5000, "reed-solomon", 0.3, 300),
    ("deletion:0.1", 30_000, "spanning", 0.3, 100),
    ("deletion:0.1", 30_000, "spanning", 0.03, 200),
    ("deletion:0.3", 15_000, "spanning", 0.3, 100),
    ("deletion:0.3", 15_000, "spanning", 0.01, 500),
]

if __name__ == "__main__":
    study = rl.Study("prediction", profile="full", out=ROOT, save=False)
    refuted = 0
    for channel, bits, outer, failure, trials in CASES:
        code = study.code(channel, message_bits=bits, outer=outer, failure=failure)
        row = study.measure([code], trials).iloc[0]
        refuted += row.predicted < row.low or row.wrong > 0
        print(
            f"{channel:19}{bits:7} bits, {code.parts.inner.kind:6}{code.summary()['outer']:13} "
            f"predicted {row.predicted:.3f}, failed {row.failed}/{trials} "
            f"({row.low:.3f} to {row.high:.3f}), wrong {row.wrong}",
            flush=True,
        )
    sys.exit(int(refuted > 0))

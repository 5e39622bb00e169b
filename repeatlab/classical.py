"""The field's standard codes, as baselines: `VT`, `MarkerCode` and `WatermarkCode`.

Each has `length`, `message_bits`, `encode` and `decode`, so `repeatlab.failure_curve` measures it, and
`repeatlab.design` takes it as an inner code. None carries a hash, so each can return a wrong message.
"""

from .codes.classical.timed import MarkerCode, WatermarkCode
from .codes.classical.vt import VT

__all__ = ["VT", "MarkerCode", "WatermarkCode"]

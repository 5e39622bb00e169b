"""Channels: what they do (models.py; with memory, bursts.py and recorded.py), and how users give them (forms.py)."""

from .forms import channel, independent_channel, read_channel
from .models import Channel, RepeatChannel
from .recorded import recorded_channel

__all__ = ["Channel", "RepeatChannel", "channel", "independent_channel", "read_channel", "recorded_channel"]

"""Channels: what they do (models.py), and the forms in which users give them (forms.py)."""

from .forms import channel, read_channel
from .models import Channel, RepeatChannel

__all__ = ["Channel", "RepeatChannel", "channel", "read_channel"]

"""A microphone for each person or instrument: removes what the others leak into it."""

from rtbss.plugins.bleed.plugin import Bleed

__all__ = ["Bleed"]

"""Instruments before one array, by a multichannel Wiener filter that keeps held notes and the room."""

from rtbss.plugins.music.plugin import Music

__all__ = ["Music"]

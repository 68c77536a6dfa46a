"""More talkers than microphones in a room, by a spatial mixture model in each frequency bin."""

from rtbss.plugins.crowd.plugin import Crowd

__all__ = ["Crowd"]

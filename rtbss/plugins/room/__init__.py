"""The second-order contrast carried into real rooms. docs/room.md explains the design."""

from rtbss.plugins.room.plugin import Room

__all__ = ["Room"]

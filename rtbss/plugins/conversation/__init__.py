"""Separates a conversation: a model for each seat, of which only those that speak are used."""

from rtbss.plugins.conversation.plugin import Conversation

__all__ = ["Conversation"]

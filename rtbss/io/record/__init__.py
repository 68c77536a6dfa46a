"""Writes recordings and pipes."""

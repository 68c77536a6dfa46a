"""Decodes files and pipes."""

"""Reusable controls and drawing."""

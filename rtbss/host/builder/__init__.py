"""Turns run options into the parts of a run: its input, its chain and its recording."""

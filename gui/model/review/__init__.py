"""A finished recording: reading it, playing it, and exporting it."""

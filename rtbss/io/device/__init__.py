"""Sound cards and sound servers."""

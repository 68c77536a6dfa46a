"""The checks of `rtbss doctor` and `rtbss plugins check`."""

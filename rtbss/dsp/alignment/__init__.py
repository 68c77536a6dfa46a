"""Finds what keeps channels from lining up: a fixed delay, a start offset, a clock that drifts."""

"""Bounded component analysis, for instantaneous mixtures."""

from rtbss.plugins.bca.plugin import Bca

__all__ = ["Bca"]

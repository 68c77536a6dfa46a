"""The second-order contrast of Gao, Togneri and Sreeram, for instantaneous mixtures."""

from rtbss.plugins.sos.plugin import Sos

__all__ = ["Sos"]

"""Separation by modal decomposition, for instantaneous mixtures with more sources than channels.

Equations are those of Aissa-El-Bey, Abed-Meraim and Grenier, "Underdetermined blind audio source
separation using modal decomposition", EURASIP Journal on Audio, Speech, and Music Processing (2007).
"""

from rtbss.plugins.modal.plugin import Emd, Esprit

__all__ = ["Emd", "Esprit"]

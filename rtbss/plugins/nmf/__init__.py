"""Separation of one channel by Itakura-Saito NMF.

After chapters 5 and 6 of W. Gao's PhD thesis on blind source separation, "the thesis" in this package.
"""

from rtbss.plugins.nmf.isnmf import Isnmf
from rtbss.plugins.nmf.tri_isnmf import TriIsnmf

__all__ = ["Isnmf", "TriIsnmf"]

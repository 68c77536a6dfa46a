"""Print how loud each source at the default microphone array is: python listen.py [SECONDS]"""

import sys

import numpy as np

import rtbss

seconds = float(sys.argv[1]) if sys.argv[1:] else 10
with rtbss.listen(sources=2, duration=seconds) as live:
    for block in live:  # (frames, sources) at live.samplerate
        decibels = 10 * np.log10(np.mean(block**2, axis=0) + 1e-10)
        print("  ".join(f"{level:4.0f} dB" for level in decibels))

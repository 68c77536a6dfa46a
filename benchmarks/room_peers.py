"""What a user would run in place of `room`. Each sees the whole file, (frames, channels)."""

from collections.abc import Callable

import numpy as np
from nara_wpe.wpe import wpe_v8
from numpy.typing import NDArray
from pyroomacoustics import bss

from rtbss.dsp.stft import istft, stft


def _framed(audio: NDArray, size: int, method: Callable[[NDArray], NDArray]) -> NDArray:
    """`method` takes and gives (channels, frames, bins), in double precision as these libraries expect."""
    spectra = stft(audio.astype(np.float32), size, size // 4).astype(complex)
    return istft(method(spectra).astype(np.complex64), size // 4, len(audio))


def auxiva(audio: NDArray, sources: int, size: int = 4096) -> NDArray:
    def separated(spectra: NDArray) -> NDArray:
        return bss.auxiva(spectra.transpose(1, 2, 0), sources, n_iter=30, model="gauss").transpose(2, 0, 1)

    return _framed(audio, size, separated)


def wpe_auxiva(audio: NDArray, sources: int) -> NDArray:
    def dereverberated(spectra: NDArray) -> NDArray:
        return wpe_v8(spectra.transpose(2, 0, 1), taps=14, delay=2, iterations=3).transpose(1, 2, 0)

    return auxiva(_framed(audio, 1024, dereverberated), sources, 2048)

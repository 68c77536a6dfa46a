"""Checks what callers hand to the host."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtbss.audio import MAX_CHANNELS, MAX_RATE, MIN_RATE, Audio
from rtbss.errors import UsageError
from rtbss.host.loader.parameters import shown
from rtbss.plugin import Setup

MAX_SOURCES = 64


def check_setup(samplerate: object, channels: object, sources: object) -> Setup:
    count = None
    if not (isinstance(sources, str) and sources == "auto"):
        count = _whole(sources, 1, MAX_SOURCES, 'The number of sources must be "auto" or')
    return Setup(
        _whole(samplerate, MIN_RATE, MAX_RATE, "The sample rate in Hz must be"),
        _whole(channels, 1, MAX_CHANNELS, "The number of channels must be"),
        count,
    )


def _whole(value: object, low: int, high: int, rule: str) -> int:
    if isinstance(value, Real) and not isinstance(value, bool):
        whole = isinstance(value, Integral) or float(value).is_integer()
        if whole and not value < low and value <= high:
            return int(float(value))
    raise UsageError(f"{rule} a whole number from {low} to {high}, not {value!r}.")


def check_path(path: object, what: str) -> Path:
    if isinstance(path, str | os.PathLike) and isinstance(text := os.fspath(path), str) and "\0" not in text:
        return Path(text)
    raise UsageError(f"{what} must be a path, not {shown(path)}.")


def check_examples(examples: object) -> Mapping[int, ArrayLike]:
    if isinstance(examples, Mapping):
        return examples
    if examples is None or (isinstance(examples, list | tuple) and not examples):
        return {}
    raise UsageError(f"examples must be a dict like {{1: audio}}, not of type {type(examples).__name__}.")


def check_audio(audio: ArrayLike, channels: int | None = None) -> Audio:
    """`audio` as float32 of shape (frames, channels). The layout is never guessed."""
    try:
        array = np.asarray(audio)
    except (TypeError, ValueError) as error:
        raise UsageError(f"Audio must be an array of shape (frames, channels): {error}") from error
    if array.dtype.kind != "f":
        raise UsageError(
            f"Audio must be floating point, not {array.dtype}. Scale integers first, as in audio / 32768."
        )
    if array.ndim != 2 or array.shape[1] > MAX_CHANNELS or channels not in (None, array.shape[1]):
        wanted = f"(frames, {channels})" if channels else f"(frames, channels), channels <= {MAX_CHANNELS}"
        raise UsageError(
            f"Audio must have shape {wanted}, not {array.shape}. "
            "Transpose channels-first audio with audio.T; give one channel as audio[:, None]."
        )
    return np.ascontiguousarray(array, np.float32)

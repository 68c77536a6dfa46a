"""Finds the channels that are dead, that copy another, or that clip."""

import sys
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

_DEAD = 1e-4  # of the loudest channel's power
_SAME = 1 - 1e-6  # squared correlation of the changes between samples; real microphones have their own noise
_FULL_SCALE = 0.999
_CLIPPED_SHARE = 1e-4
# Resampling or a converter's own filter rounds flat tops off, but samples still pile up at full scale.
_AT_THE_TOP, _BELOW_THE_TOP, _TOP_WIDTH = 1.0, 0.88, 0.03
_FEWEST_AT_THE_TOP = 20
_PERMISSION = (
    " macOS also gives silence to a program that may not use the microphone. Allow it under Privacy & "
    "Security in System Settings."
) * (sys.platform == "darwin")


class ChannelState(NamedTuple):
    fault: Literal["", "dead", "clipping", "copy"] = ""
    original: int = 0
    """The channel that a copy is of, counted from 0."""


class ChannelHealth:
    def __init__(self, channels: int) -> None:
        self.frames = 0
        self._products = np.zeros((channels, channels))
        self._flat, self._at_top, self._below_top = np.zeros((3, channels))

    def push(self, audio: NDArray[np.float32]) -> None:
        """Take (frames, channels). Differences are judged, so that an offset is not taken for sound."""
        finite = audio.astype(float)
        finite[~np.isfinite(audio)] = 0
        changes = np.diff(finite, axis=0)
        self._products += changes.T @ changes
        sizes = np.abs(finite)
        if sizes.max(initial=0) > _BELOW_THE_TOP - _TOP_WIDTH:
            self._flat += ((sizes[1:] >= _FULL_SCALE) & (changes == 0)).sum(axis=0)
            self._at_top += (np.abs(sizes - _AT_THE_TOP) < _TOP_WIDTH).sum(axis=0)
            self._below_top += (np.abs(sizes - _BELOW_THE_TOP) < _TOP_WIDTH).sum(axis=0)
        self.frames += len(audio)

    def states(self) -> list[ChannelState]:
        powers = np.diag(self._products)
        dead = powers <= _DEAD * powers.max()
        same = np.tril(self._products**2 > _SAME * np.outer(powers, powers), -1) & ~dead
        is_piled = self._at_top > np.maximum(self._below_top, _FEWEST_AT_THE_TOP)
        clipped = np.maximum(self._flat, self._at_top * is_piled)
        states = [
            ChannelState("clipping" if count > _CLIPPED_SHARE * self.frames else "") for count in clipped
        ]
        for channel in np.flatnonzero(same.any(axis=1)):
            states[channel] = ChannelState("copy", int(same[channel].argmax()))
        return [
            ChannelState("dead") if is_dead else state for is_dead, state in zip(dead, states, strict=True)
        ]

    def warnings(self, numbers: list[int]) -> list[str]:
        """In words, with `numbers` for the channels."""
        states = self.states()
        if all(state.fault == "dead" for state in states):
            return ["The input is silent. Check that it is the right one, and not muted." + _PERMISSION]
        dead = [str(number) for number, state in zip(numbers, states, strict=True) if state.fault == "dead"]
        found = [f"Channels {', '.join(dead)} are idle or dead. Leave them out of the channels."] * (
            len(dead) > 2
        )
        for number, state in zip(numbers, states, strict=True):
            if state.fault == "dead" and len(dead) <= 2:
                found.append(f"Channel {number} is dead. Check it, or leave it out of the channels.")
            elif state.fault == "clipping":
                found.append(f"Channel {number} is clipping. Turn the input gain down.")
            elif state.fault == "copy":
                original = numbers[state.original]
                found.append(f"Channel {number} duplicates channel {original}. Leave it out of the channels.")
        return found

"""Finds the stretches in which each source sounds."""

from collections.abc import Callable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio
from rtbss.dsp.compiled import kernel

_STEP_SECONDS = 0.02
_PAUSE_SECONDS = 0.4
_SHORTEST_SECONDS = 0.15
_BELOW_LOUDEST, _BELOW_OTHERS, _ABOVE_NOISE = 10**-3.0, 10**-1.2, 10.0
_FORGETTING = 1.002  # a step: the loudest level falls, and the noise floor rises, by 26 dB a minute


@kernel("f8(f4[:, ::1], i8, f8, f8[::1], f8[:, ::1], b1[:, ::1])")
def _judge_levels(
    audio: NDArray, step: int, loudest: float, floors: NDArray, powers: NDArray, is_loud: NDArray
) -> float:
    """Fills in each step's variance, and whether it stands out from the noise and the other sources."""
    for index in range(len(powers)):
        most = 0.0
        for source in range(len(floors)):
            total = squares = 0.0
            for frame in range(index * step, (index + 1) * step):
                value = np.float64(audio[frame, source]) - audio[index * step, source]
                total, squares = total + value, squares + value * value
            powers[index, source] = power = squares / step - (total / step) ** 2
            most = max(most, power)
            if power > 0:
                floors[source] = min(floors[source] * _FORGETTING, power)
        loudest = max(loudest / _FORGETTING, most)
        least = max(_BELOW_LOUDEST * loudest, _BELOW_OTHERS * most)
        for source in range(len(floors)):
            is_loud[index, source] = powers[index, source] > max(least, _ABOVE_NOISE * floors[source])
    return loudest


class TurnDetector:
    def __init__(self, samplerate: int, on_turn: Callable[[int, float, float], None]) -> None:
        """`on_turn` gets each turn as it ends: its source, and its start and end in seconds."""
        self._samplerate, self._on_turn = samplerate, on_turn
        self._step = round(_STEP_SECONDS * samplerate)
        self._turns: dict[int, tuple[float, float]] = {}
        self._loudest, self._floors = 0.0, np.zeros(0)
        self._rest = self._rest_judged = np.zeros((0, 0), np.float32)
        self._rest_start = 0

    def push(self, outputs: Audio, frame: int, activity: Audio | None = None) -> np.ndarray:
        """Take the (frames, sources) that begin at `frame`. `activity` overrules their levels.

        Returns the power in each step that they complete, (steps, sources), with 0 where it is not sounding.
        """
        count = outputs.shape[1]
        if frame > self._rest_start + len(self._rest):  # a long gap ends a turn as a pause does
            self._follow([], frame / self._samplerate)
        judged = np.full_like(outputs, np.nan) if activity is None else fit(activity, count)
        rest, rest_judged = self._rest, self._rest_judged
        if rest.shape[1] == count and self._rest_start + len(rest) == frame:
            frame, outputs = self._rest_start, np.concatenate([rest, outputs])
            judged = np.concatenate([rest_judged, judged])
        elif len(self._floors) != count:
            self._floors = np.full(count, np.inf)
        whole = len(outputs) - len(outputs) % self._step
        self._rest, self._rest_judged = outputs[whole:].copy(), judged[whole:].copy()
        self._rest_start = frame + whole
        powers = np.zeros((whole // self._step, count))
        is_loud = np.zeros(powers.shape, bool)
        samples = np.require(outputs, np.float32, "CW")
        self._loudest = _judge_levels(samples, self._step, self._loudest, self._floors, powers, is_loud)
        judged = judged[self._step // 2 : whole : self._step]
        sounding = np.where(np.isnan(judged), is_loud, judged > 0.5)
        for index, flags in enumerate(sounding.tolist()):
            self._follow(flags, (frame + index * self._step) / self._samplerate)
        return powers * sounding

    def _follow(self, sounding: list[bool], time: float) -> None:
        for source in compress(range(len(sounding)), sounding):
            self._turns[source] = self._turns.get(source, (time,))[0], time + self._step / self._samplerate
        for source in [source for source, (_, end) in self._turns.items() if time - end > _PAUSE_SECONDS]:
            self._end_turn(source)

    def _end_turn(self, source: int) -> None:
        start, end = self._turns.pop(source)
        if end - start >= _SHORTEST_SECONDS:
            self._on_turn(source, start, end)

    def close(self) -> None:
        """End the turns that are under way."""
        for source in list(self._turns):
            self._end_turn(source)


def fit(activity: Audio, count: int) -> Audio:
    """With `count` columns."""
    missing = count - activity.shape[1]
    return np.pad(activity, ((0, 0), (0, missing))) if missing > 0 else activity[:, :count]

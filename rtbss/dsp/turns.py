"""Finds the stretches in which each source sounds."""

from collections.abc import Callable

import numpy as np

from rtbss.audio import Audio

_STEP_SECONDS = 0.02
_PAUSE_SECONDS = 0.4
_SHORTEST_SECONDS = 0.15
_BELOW_LOUDEST, _BELOW_OTHERS, _ABOVE_NOISE = 10**-3.0, 10**-1.2, 10.0
_FORGETTING = 1.002  # a step: the loudest level falls, and the noise floor rises, by 26 dB a minute


class TurnDetector:
    def __init__(self, samplerate: int, on_turn: Callable[[int, float, float], None]) -> None:
        """`on_turn` gets each turn as it ends: its source, and its start and end in seconds."""
        self._samplerate, self._on_turn = samplerate, on_turn
        self._step = round(_STEP_SECONDS * samplerate)
        self._turns: dict[int, tuple[float, float]] = {}
        self._loudest, self._floors = 0.0, np.zeros(0)
        self._rest, self._rest_start = np.zeros((0, 0), np.float32), 0

    def push(self, outputs: Audio, frame: int, activity: Audio | None = None) -> np.ndarray:
        """Take the (frames, sources) that begin at `frame`. `activity` overrules their levels.

        Returns the power in each step that they complete, (steps, sources), with 0 where it is not sounding.
        """
        count = outputs.shape[1]
        if frame > self._rest_start + len(self._rest):  # a long gap ends a turn as a pause does
            self._follow(np.zeros(count, bool), frame / self._samplerate)
        both = np.hstack(
            [outputs, np.full_like(outputs, np.nan) if activity is None else _fit(activity, count)]
        )
        if self._rest.shape[1] == both.shape[1] and self._rest_start + len(self._rest) == frame:
            both, frame = np.concatenate([self._rest, both]), self._rest_start
        elif len(self._floors) != count:
            self._floors = np.full(count, np.inf)
        whole = len(both) - len(both) % self._step
        self._rest, self._rest_start = both[whole:].copy(), frame + whole
        steps = both[:whole].reshape(-1, self._step, 2 * count)
        powers, judgements = steps[:, :, :count].var(axis=1, dtype=float), steps[:, self._step // 2, count:]
        heard = np.zeros_like(powers)
        for index, (power, judged) in enumerate(zip(powers, judgements, strict=True)):
            by_level = self._loud_enough(power)
            sounding = np.where(np.isnan(judged), by_level, judged > 0.5)
            self._follow(sounding, (frame + index * self._step) / self._samplerate)
            heard[index] = power * sounding
        return heard

    def _loud_enough(self, powers: np.ndarray) -> np.ndarray:
        self._loudest = max(self._loudest / _FORGETTING, powers.max())
        self._floors = np.where(powers > 0, np.minimum(self._floors * _FORGETTING, powers), self._floors)
        least = max(_BELOW_LOUDEST * self._loudest, _BELOW_OTHERS * powers.max())
        return (powers > least) & (powers > _ABOVE_NOISE * self._floors)

    def _follow(self, sounding: np.ndarray, time: float) -> None:
        for source in np.flatnonzero(sounding).tolist():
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


def _fit(activity: Audio, count: int) -> Audio:
    missing = count - activity.shape[1]
    return np.pad(activity, ((0, 0), (0, missing))) if missing > 0 else activity[:, :count]

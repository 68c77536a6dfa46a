"""Who sounded when, as RTTM and as Audacity labels."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtbss.audio import Audio

FILES = ("activity.rttm", "labels.txt")

_STEP_SECONDS = 0.02
_PAUSE_SECONDS = 0.4
_SHORTEST_SECONDS = 0.15
_BELOW_LOUDEST, _BELOW_OTHERS, _ABOVE_NOISE = 10**-3.0, 10**-1.2, 10.0
_FORGETTING = 1.002  # a step: the loudest level falls, and the noise floor rises, by 26 dB a minute


class Labels:
    """Appends each turn as it ends, so that a crash keeps the earlier ones."""

    def __init__(self, folder: Path, samplerate: int, name_of: Callable[[int], str]) -> None:
        self._paths = [folder / name for name in FILES]
        for path in self._paths:
            path.touch()
        self._recording = "_".join(folder.resolve().name.split()) or "recording"
        self._samplerate, self._name_of = samplerate, name_of
        self._step = round(_STEP_SECONDS * samplerate)
        self._turns: dict[int, tuple[float, float]] = {}
        self._loudest, self._floors = 0.0, np.zeros(0)
        self._rest, self._rest_start = np.zeros((0, 0), np.float32), 0

    def push(self, outputs: Audio, frame: int) -> None:
        """Take the (frames, sources) that begin at `frame`."""
        if self._rest.shape[1] == outputs.shape[1] and self._rest_start + len(self._rest) == frame:
            outputs, frame = np.concatenate([self._rest, outputs]), self._rest_start
        elif len(self._floors) != outputs.shape[1]:
            self._floors = np.full(outputs.shape[1], np.inf)
        whole = len(outputs) - len(outputs) % self._step
        self._rest, self._rest_start = outputs[whole:].copy(), frame + whole
        steps = outputs[:whole].reshape(-1, self._step, outputs.shape[1])
        for index, powers in enumerate(steps.var(axis=1, dtype=float)):
            self._judge(powers, (frame + index * self._step) / self._samplerate)

    def _judge(self, powers: np.ndarray, time: float) -> None:
        self._loudest = max(self._loudest / _FORGETTING, powers.max())
        self._floors = np.where(powers > 0, np.minimum(self._floors * _FORGETTING, powers), self._floors)
        least = max(_BELOW_LOUDEST * self._loudest, _BELOW_OTHERS * powers.max())
        for source in np.flatnonzero((powers > least) & (powers > _ABOVE_NOISE * self._floors)).tolist():
            self._turns[source] = self._turns.get(source, (time,))[0], time + self._step / self._samplerate
        for source in [source for source, (_, end) in self._turns.items() if time - end > _PAUSE_SECONDS]:
            self._end_turn(source)

    def _end_turn(self, source: int) -> None:
        start, end = self._turns.pop(source)
        if end - start < _SHORTEST_SECONDS:
            return
        words = self._name_of(source).split()  # tabs and line breaks would make new fields
        rttm = (
            f"SPEAKER {self._recording} 1 {start:.3f} {end - start:.3f} <NA> <NA> {'_'.join(words)} <NA> <NA>"
        )
        for path, line in zip(self._paths, (rttm, f"{start:.3f}\t{end:.3f}\t{' '.join(words)}"), strict=True):
            with path.open("a", encoding="utf-8", errors="replace") as file:
                file.write(line + "\n")

    def close(self) -> None:
        for source in list(self._turns):
            self._end_turn(source)

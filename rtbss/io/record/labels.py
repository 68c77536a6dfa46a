"""Who sounded when, as RTTM and as Audacity labels."""

import struct
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtbss.audio import Audio
from rtbss.io.atomic import replacing, sync

FILES = ("activity.rttm", "labels.txt")

_TURN = struct.Struct("<Idd")  # source, start, end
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
        self._names: dict[int, str] = {}
        """As they stand in the files."""
        self._ended = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115 (`close` does it)
        self._loudest, self._floors = 0.0, np.zeros(0)
        self._rest, self._rest_start = np.zeros((0, 0), np.float32), 0

    def push(self, outputs: Audio, frame: int, activity: Audio | None = None) -> None:
        """Take the (frames, sources) that begin at `frame`. `activity` overrules their levels."""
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
        for index, (power, judged) in enumerate(zip(powers, judgements, strict=True)):
            by_level = self._loud_enough(power)
            sounding = np.where(np.isnan(judged), by_level, judged > 0.5)
            self._follow(sounding, (frame + index * self._step) / self._samplerate)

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
        if end - start < _SHORTEST_SECONDS:
            return
        self._names.setdefault(source, self._name_of(source))
        self._ended.write(_TURN.pack(source, start, end))
        for path, line in zip(self._paths, self._lines(source, start, end), strict=True):
            with path.open("ab") as file:
                file.write(line)

    def _lines(self, source: int, start: float, end: float) -> list[bytes]:
        words = self._names[source].split()  # tabs and line breaks would make new fields
        rttm = (
            f"SPEAKER {self._recording} 1 {start:.3f} {end - start:.3f} <NA> <NA> {'_'.join(words)} <NA> <NA>"
        )
        return [
            f"{line}\n".encode(errors="replace")
            for line in (rttm, f"{start:.3f}\t{end:.3f}\t{' '.join(words)}")
        ]

    def rename(self) -> None:
        """If a source has a new name, write its earlier turns again, or it would count as two speakers."""
        names = {source: self._name_of(source) for source in self._names}
        if names != self._names:
            self._names = names
            for index, path in enumerate(self._paths):
                self._ended.seek(0)
                with replacing(path) as file:
                    while turn := self._ended.read(_TURN.size):
                        file.write(self._lines(*_TURN.unpack(turn))[index])

    def sync(self) -> None:
        for path in self._paths:
            with path.open("ab") as file:
                sync(file.fileno())

    def close(self) -> None:
        with self._ended:
            for source in list(self._turns):
                self._end_turn(source)
            self.rename()
            self.sync()


def _fit(activity: Audio, count: int) -> Audio:
    missing = count - activity.shape[1]
    return np.pad(activity, ((0, 0), (0, missing))) if missing > 0 else activity[:, :count]

"""Who sounded when, as RTTM and as Audacity labels."""

import struct
import tempfile
from collections.abc import Callable
from pathlib import Path

from rtbss.audio import Audio
from rtbss.dsp.turns import TurnDetector
from rtbss.io.atomic import replacing, sync

FILES = ("activity.rttm", "labels.txt")

_TURN = struct.Struct("<Idd")  # source, start, end


class Labels:
    """Appends each turn as it ends, so that a crash keeps the earlier ones."""

    def __init__(self, folder: Path, samplerate: int, name_of: Callable[[int], str]) -> None:
        self._paths = [folder / name for name in FILES]
        for path in self._paths:
            path.touch()
        self._recording = "_".join(folder.resolve().name.split()) or "recording"
        self._detector, self._name_of = TurnDetector(samplerate, self._add_turn), name_of
        self._names: dict[int, str] = {}
        """As they stand in the files."""
        self._ended = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115 (`close` does it)

    def push(self, outputs: Audio, frame: int, activity: Audio | None = None) -> None:
        """Take the (frames, sources) that begin at `frame`. `activity` overrules their levels."""
        self._detector.push(outputs, frame, activity)

    def _add_turn(self, source: int, start: float, end: float) -> None:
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
            self._detector.close()
            self.rename()
            self.sync()

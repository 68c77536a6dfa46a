"""A recording's sound, read by slices from any thread, so that its length costs no memory."""

import os
import threading
from bisect import bisect_left
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soundfile

from rtbss.errors import Error, Fault
from rtbss.frontend import AudioFile, RunOptions, open_whole
from rtbss.plugin import Audio

_PIECE_FRAMES = 4096  # a block of FLAC


class Reader:
    """One of rtbss's own files. Unlike a foreign one, it can be sought in exactly, even as FLAC."""

    def __init__(self, path: Path, report: Callable[[str], None]) -> None:
        """`report` is told once of damage that only shows in reading."""
        self.path, self._lock, self._report = path, threading.Lock(), report
        self._file = self._opened()
        self._is_damaged = False
        self.samplerate, self.channels, self.frames = (
            self._file.samplerate,
            self._file.channels,
            len(self._file),
        )
        self._end = self.frames

    def read(self, start: int, stop: int) -> Audio:
        """(frames, channels), with silence past its end and where it is damaged."""
        audio = np.zeros((stop - start, self.channels), np.float32)
        with self._lock:
            if not self._read_into(audio, start):
                self._salvage(audio, start)
        return audio

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _opened(self) -> soundfile.SoundFile:
        try:
            return soundfile.SoundFile(os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
        except (OSError, soundfile.SoundFileError) as error:
            raise Fault(f"{self.path.name} is damaged, and cannot be read.") from error

    def _read_into(self, audio: Audio, start: int) -> bool:
        try:
            if start < self._end:
                self._file.seek(start)
                self._file.read(out=audio[: self._end - start])
        except soundfile.SoundFileError:
            audio[:] = 0
            broken, self._file = self._file, self._opened()  # a decoder that has failed seeks no more
            broken.close()
            return False
        return True

    def _salvage(self, audio: Audio, start: int) -> None:
        if not self._is_damaged:
            self._is_damaged, self._end = True, self._readable_frames()
            self._report(f"{self.path.name} is damaged. What cannot be read of it is silent.")
        for first in range(0, len(audio), _PIECE_FRAMES):
            self._read_into(audio[first : first + _PIECE_FRAMES], start + first)

    def _readable_frames(self) -> int:
        """Of a file that is cut short, where each failed seek past the cut would be slow."""

        def fails(frame: int) -> bool:
            return not self._read_into(np.zeros((1, self.channels), np.float32), frame)

        return bisect_left(range(self.frames), True, key=fails) if fails(self.frames - 1) else self.frames


class Original:
    """The files that were separated. Opening a compressed one decodes it, which can take long."""

    def __init__(
        self, paths: Sequence[Path], reading: RunOptions, picked: Sequence[int], samplerate: int
    ) -> None:
        self._lock = threading.Lock()
        try:
            self._file: AudioFile = open_whole(paths, reading)
        except Error as error:
            raise Fault(f"The raw sound cannot be played. {error}") from error
        if self._file.samplerate != samplerate or max(picked, default=0) >= self._file.channels:
            self._file.close()
            raise Fault(f"The raw sound cannot be played: {self._file.name} has changed since.")
        self._file.picked = list(picked) or slice(None)
        self.channels = len(picked) or self._file.channels

    def read(self, start: int, stop: int) -> Audio:
        with self._lock:
            audio = self._file[start:stop]
        return np.pad(audio, ((0, stop - start - len(audio)), (0, 0)))

    def close(self) -> None:
        with self._lock:
            self._file.close()

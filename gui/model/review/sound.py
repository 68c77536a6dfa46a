"""A recording's sound, read by slices from any thread, so that its length costs no memory."""

import os
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from rtbss.errors import Error, Fault
from rtbss.frontend import AudioFile, RunOptions, open_whole
from rtbss.plugin import Audio


class Reader:
    """One of rtbss's own files. Unlike a foreign one, it can be sought in exactly, even as FLAC."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        try:
            self._file = soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
        except (OSError, soundfile.SoundFileError) as error:
            raise Fault(f"{path.name} is damaged, and cannot be read.") from error
        self.samplerate, self.channels, self.frames = (
            self._file.samplerate,
            self._file.channels,
            len(self._file),
        )

    def read(self, start: int, stop: int) -> Audio:
        """(frames, channels), with silence past its end."""
        audio = np.zeros((stop - start, self.channels), np.float32)
        with self._lock:
            try:
                if start < self.frames:
                    self._file.seek(start)
                    self._file.read(out=audio)
            except soundfile.SoundFileError as error:
                where = start / self.samplerate
                raise Fault(f"{self.path.name} is damaged, and cannot be read past {where:.0f} s.") from error
        return audio

    def close(self) -> None:
        with self._lock:
            self._file.close()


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

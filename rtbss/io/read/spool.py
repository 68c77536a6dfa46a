"""Keeps a long signal on disk so that it can be read more than once."""

import tempfile
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from rtbss.errors import Fault

_IN_MEMORY_BYTES = 1 << 24


class Spool:
    """Blocks of (frames, channels) audio, end to end, read back by slices of frames."""

    def __init__(self, blocks: Iterable[NDArray[np.float32]]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (`close` does it)
        self._frames = self._channels = 0
        try:
            for block in blocks:
                self.append(block)
        except BaseException:
            self.close()
            raise

    def append(self, block: NDArray[np.float32]) -> None:
        try:
            self._file.write(block.tobytes())
            self._file.flush()  # or a full disk would show only at some later read
        except OSError as error:
            raise Fault(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Free space there, or set TMPDIR."
            ) from error
        self._frames += len(block)
        self._channels = block.shape[1]

    def __len__(self) -> int:
        return self._frames

    def __getitem__(self, frames: slice) -> NDArray[np.float32]:
        start, stop, _ = frames.indices(self._frames)
        audio = np.empty((max(stop - start, 0), self._channels), np.float32)
        self._file.seek(start * self._channels * audio.itemsize)
        self._file.readinto(audio.data)
        return audio

    def close(self) -> None:
        with suppress(OSError):  # it tries again to write what did not fit
            self._file.close()

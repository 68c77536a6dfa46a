"""What goes to an output device: the monitor's stereo mix, a channel for each source, or a whole signal."""

import time

import numpy as np
import soxr

from rtbss.audio import Audio
from rtbss.io.device.devices import Device
from rtbss.io.device.playback import Playback, Report
from rtbss.io.device.portaudio_streams import open_stream
from rtbss.io.device.server_streams import ServerPlayer

_GRACE_SECONDS = 3
_POLL_SECONDS = 0.05


class Monitor(Playback):
    def __init__(self, device: Device, samplerate: int, margin: float | None, report: Report) -> None:
        super().__init__(device, min(device.outputs, 2), samplerate, margin, report, is_stereo=True)

    def play(self, block: Audio) -> None:
        """Queue (frames, 2)."""
        super().play(block if self.channels == 2 else block.mean(axis=1, keepdims=True))


class SourceChannels(Playback):
    """Source N on channel N of the device, and silence on any channel beyond the last source."""

    def __init__(
        self, device: Device, outputs: int, samplerate: int, margin: float | None, report: Report
    ) -> None:
        super().__init__(device, min(device.outputs, outputs), samplerate, margin, report)
        self._has_warned = False

    def play(self, block: Audio) -> None:
        """Queue (frames, outputs). The number of outputs may change along with the chain."""
        if not self._has_warned and block[:, self.channels :].any():
            self._has_warned = True
            self._report(
                "monitor-failed",
                f"Only the first {self.channels} source(s) are played on {self.name!r}, and there are more. "
                "Start again on an output with a channel for each.",
            )
        if (missing := self.channels - block.shape[1]) > 0:
            block = np.pad(block, ((0, 0), (0, missing)))
        super().play(block[:, : self.channels])


def play(device: Device, audio: Audio, samplerate: int) -> None:
    """Play (frames, 1) to its end."""
    deadline = time.monotonic() + len(audio) / samplerate + _GRACE_SECONDS
    if device.endpoint is not None:
        _play_on_server(device, audio, samplerate, deadline)
        return
    with open_stream(device, "output", min(device.outputs, 2), samplerate, "high") as stream:
        at_rate = soxr.resample(audio, samplerate, stream.samplerate).clip(-1, 1)
        action = stream.play_buffer(np.repeat(at_rate, stream.channels, axis=1), stream.channels)
        while action in stream.actions and stream.active and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        time.sleep(stream.latency)


def _play_on_server(device: Device, audio: Audio, samplerate: int, deadline: float) -> None:
    player = ServerPlayer(device, 1.0, is_stereo=True)
    try:
        at_rate = soxr.resample(audio, samplerate, player.rate).clip(-1, 1).astype(np.float32)
        rest = np.pad(np.repeat(at_rate, min(player.channels, 2), axis=1), ((0, player.rate // 4), (0, 0)))
        rest = np.pad(rest, ((0, 0), (0, player.channels - rest.shape[1])))
        while (len(rest) or player.depth > player.rate // 10) and time.monotonic() < deadline:
            room = max(player.rate // 2 - player.depth, 0)
            player.write(rest[:room])
            rest = rest[room:]
            time.sleep(_POLL_SECONDS)
    finally:
        player.close()

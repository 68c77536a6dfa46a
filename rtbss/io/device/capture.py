"""A device as the engine's input. No Python runs on its callback."""

import threading
import time
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from rtbss.audio import Audio
from rtbss.dsp.resampler import Resampler
from rtbss.errors import Error, Fault
from rtbss.io.blocks import Gap
from rtbss.io.device.devices import Device, find_again
from rtbss.io.device.dropouts import DropoutDetector
from rtbss.io.device.portaudio_streams import PortAudioRecorder
from rtbss.io.device.server_streams import ServerRecorder

RING_SECONDS = 8.0
_SILENT_SECONDS = 1.5  # with no data, after which the device counts as gone
_STARTING_SECONDS = 4.0  # a sound server may take this long to wake a source
_SETTLING_SECONDS, _BRIEF_SETTLING_SECONDS = 0.06, 0.004
_LEAST_GAP_SECONDS, _BRIEF_GAP_SECONDS = 0.002, 0.02
_RETRY_SECONDS = 0.5
_CREEP = 0.02  # by which a device's clock may be slow without that counting as a loss


class Recorder(Protocol):
    """An open input stream that fills a ring buffer."""

    rate: int
    channels: int
    ring: Any
    overflows: int
    """The times that the device has reported a loss."""
    max_backlog: float
    """Frames that can wait for us before they reach the ring. Any that are lost come after so many."""

    @property
    def latency(self) -> float:
        """Seconds from the microphone to the ring."""

    @property
    def is_active(self) -> bool:
        """False once the device has gone."""

    def collect(self) -> bool:
        """Bring the ring up to date. False once it has been full. It then gets nothing until `resume`."""

    def resume(self) -> None: ...

    def close(self) -> None: ...


class _Connection:
    """One open stream, and its conversion to the rate and the channels that were asked for."""

    def __init__(self, device: Device, channels: int, samplerate: int, ring_seconds: float) -> None:
        self.recorder: Recorder = (
            ServerRecorder(device, ring_seconds)
            if device.endpoint
            else PortAudioRecorder(device, channels, samplerate, ring_seconds)
        )
        self.rate, self.ring, self._channels = self.recorder.rate, self.recorder.ring, channels
        self._resampler = None if self.rate == samplerate else Resampler(self.rate, samplerate, channels)
        self.deadline = time.perf_counter() + _STARTING_SECONDS
        self.overflows = 0
        self.late_frames = 0
        """Taken since the sound was last prompt."""

    @property
    def latency(self) -> float:
        return self.recorder.latency + (self._resampler.latency if self._resampler else 0)

    def take(self, frames: int) -> Audio:
        audio = np.empty((frames, self.recorder.channels), np.float32)
        self.ring.readinto(audio)
        audio = audio[:, : self._channels]
        return audio if self._resampler is None else self._resampler.process(audio)


class DeviceInput:
    """Keeps time through overruns and unplugging: what was lost comes out as a `Gap` of its length."""

    waits = False

    def __init__(
        self,
        device: Device,
        channels: int,
        samplerate: int,
        *,
        patience: float = 30,
        ring: float = RING_SECONDS,
    ) -> None:
        """`patience` is how many seconds a device that has gone may take to come back."""
        self.name, self.channels, self.samplerate = device.name, channels, samplerate
        self.latency = 0.0
        self.is_lost = False
        self._device, self._patience, self._ring_seconds = device, patience, ring
        self._connection: _Connection | None = None
        self._closing = threading.Event()
        self._reconnecting: threading.Thread | None = None
        self._nothing = np.zeros((0, channels), np.float32)
        self._delivered = 0
        self._epoch = np.inf  # the time of frame 0, as the promptest recent block tells it
        self._last_poll = self._lost_at = 0.0
        self._cause = ""  # of a loss whose length is not known yet
        self._settling_since = self._new_epoch = np.inf
        self._detector = DropoutDetector()

    def open(self) -> None:
        self._connection = _Connection(self._device, self.channels, self.samplerate, self._ring_seconds)
        self.latency = self._connection.latency

    def read(self) -> Audio | Gap | None:
        now = time.perf_counter()  # on Windows, the monotonic clock ticks only every 16 ms
        away, self._last_poll = now - self._last_poll, now
        if (connection := self._connection) is None:
            return self._while_gone(now)
        ended = not connection.recorder.collect()
        waiting, now = connection.ring.read_available, time.perf_counter()  # collecting can take a while
        if waiting or away > _SILENT_SECONDS / 2:  # if this process was stopped, so was the callback
            connection.deadline = now + _SILENT_SECONDS
        if not waiting and (now > connection.deadline or not connection.recorder.is_active):
            self._lose(connection, now)
        elif ended and not waiting:
            connection.recorder.resume()
            self._cause = self._cause or "overrun"
        elif not ended and connection.recorder.overflows > connection.overflows:
            connection.overflows = connection.recorder.overflows
            self._cause = self._cause or "device overflow"
        elif waiting:
            epoch = now - self._delivered / self.samplerate - waiting / connection.rate
            if self._cause and (gap := self._measured_gap(now, epoch)) is not None:
                return gap
            return self._sound(connection, waiting, now, epoch)
        return self._nothing

    def _sound(self, connection: _Connection, waiting: int, now: float, epoch: float) -> Audio | Gap:
        match self._detector.judge(epoch - self._epoch, now):
            case "prompt":
                self._epoch = min(self._epoch + _CREEP * waiting / connection.rate, epoch)
                connection.late_frames = 0
            case "backlog":  # the rest is held back, since a gap may belong before it
                waiting = int(min(waiting, connection.recorder.max_backlog - connection.late_frames))
                connection.late_frames += waiting
            case "unsure":
                return self._nothing
            case "lost":
                return self._gap(self._detector.seconds, "device overflow")
        audio = connection.take(waiting)
        self._delivered += len(audio)
        self.latency = connection.latency
        return audio

    def _measured_gap(self, now: float, epoch: float) -> Audio | Gap | None:
        """Sound is held back until blocks come promptly again; then the clock shows how much is missing.

        None if nothing is. A brief loss is judged quickly, or a listener would lose far more to the wait.
        """
        if epoch < self._new_epoch - 0.01:
            self._settling_since = now
        self._new_epoch = min(self._new_epoch, epoch)
        lost, cause = self._new_epoch - self._epoch, self._cause
        wait = _BRIEF_SETTLING_SECONDS if lost < _BRIEF_GAP_SECONDS else _SETTLING_SECONDS
        if lost > _LEAST_GAP_SECONDS and now < self._settling_since + wait:
            return self._nothing
        self._cause, self._new_epoch = "", np.inf
        return self._gap(lost, cause) if lost > _LEAST_GAP_SECONDS else None

    def _gap(self, seconds: float, cause: str) -> Gap:
        gap = Gap(round(seconds * self.samplerate), cause)
        self._delivered += gap.frames
        return gap

    def _lose(self, connection: _Connection, now: float) -> None:
        self._connection, self._lost_at, self._cause = None, now, "device lost"
        self._epoch = min(self._epoch, now)
        self.is_lost = True
        self._reconnecting = threading.Thread(
            None, self._reconnect, "rtbss-reconnect", [connection], daemon=True
        )
        self._reconnecting.start()

    def _while_gone(self, now: float) -> Audio | Gap:
        if now - self._lost_at > self._patience:
            raise Fault(
                f"{self.name!r} stopped delivering sound and did not come back. Check its cable and driver."
            )
        behind = now - self._epoch - self._delivered / self.samplerate
        return self._gap(behind - 0.1, self._cause) if behind > 0.2 else self._nothing

    def _reconnect(self, dead: _Connection) -> None:
        """In a thread of its own, because PortAudio can block on a device that has gone."""
        dead.recorder.close()
        while not self._closing.wait(_RETRY_SECONDS):
            with suppress(Error):
                if device := find_again(self._device, "input"):
                    connection = _Connection(device, self.channels, self.samplerate, self._ring_seconds)
                    self._connection, self.is_lost = connection, False
                    return

    def close(self) -> None:
        self._closing.set()
        closer = threading.Thread(target=self._close_connection, name="rtbss-close", daemon=True)
        closer.start()
        closer.join(3)

    def _close_connection(self) -> None:
        if self._reconnecting is not None:
            self._reconnecting.join()
        if self._connection is not None:
            self._connection.recorder.close()

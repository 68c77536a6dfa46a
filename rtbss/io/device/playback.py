"""Plays live sound on an output device, at a delay that never creeps up, and through its unplugging."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from rtbss.audio import Audio
from rtbss.dsp.jitter_buffer import JitterBuffer
from rtbss.dsp.limiter import Limiter
from rtbss.dsp.resampler import Resampler
from rtbss.errors import Error
from rtbss.events import Kind
from rtbss.io.device.devices import JACK, MME, WASAPI, Device, find_again
from rtbss.io.device.portaudio_streams import PortAudioPlayer
from rtbss.io.device.server_streams import ServerPlayer

Report = Callable[[Kind, str], object]

_MARGIN_SECONDS = {JACK: 0.008, MME: 0.09}
_SERVER_MARGIN_SECONDS, _USUAL_MARGIN_SECONDS = 0.01, 0.02
_MARGIN_GROWTH, _MAX_GROWN_SECONDS = 1.5, 0.04
_MAX_SECONDS = 0.1  # beyond the margin; more than this at once is a backlog, and only its end is played
_RESAMPLER_REACH = 32
_WATCH_SECONDS, _IDLE_SECONDS = 0.25, 1.0
_AVERAGING_SECONDS = 0.5


class Player(Protocol):
    """An open output stream with a queue before it."""

    rate: int
    channels: int

    @property
    def period(self) -> int:
        """Frames that the device takes at a time."""

    @property
    def latency(self) -> float:
        """Seconds from the queue's end to the loudspeaker."""

    @property
    def is_active(self) -> bool:
        """False once the device has gone."""

    @property
    def is_playing(self) -> bool:
        """False before `start`, and once the queue has run empty."""

    @property
    def underflows(self) -> int:
        """The times that the device ran dry although the queue had sound."""

    @property
    def depth(self) -> int:
        """Frames in the queue."""

    def start(self, block: Audio) -> None: ...

    def write(self, block: Audio) -> None: ...

    def close(self) -> None: ...


class _Connection:
    """One open stream, with what fits the sound to its rate and its clock."""

    def __init__(
        self, device: Device, channels: int, rate: int, margin: float | None, is_stereo: bool
    ) -> None:
        least = _SERVER_MARGIN_SECONDS if device.endpoint else _USUAL_MARGIN_SECONDS
        least = margin or _MARGIN_SECONDS.get(device.api, least)
        greatest = margin or max(least, _MAX_GROWN_SECONDS)
        most = _MAX_SECONDS + 2 * greatest
        self.player: Player
        if device.endpoint:
            self.player = ServerPlayer(device, 2 * most, is_stereo=is_stereo)
        else:  # WASAPI opens only with all its channels
            opened = device.outputs if device.api == WASAPI else channels
            self.player = PortAudioPlayer(device, opened, rate, least, most)
        own_rate = self.player.rate
        self._resampler = None if own_rate == rate else Resampler(rate, own_rate, channels, _RESAMPLER_REACH)
        self._jitter_buffer = JitterBuffer(round(least * own_rate), own_rate)
        self._greatest_margin = round(greatest * own_rate)
        self._most = round(most * own_rate)
        self._limiter = Limiter(own_rate)
        self._starts, self._depth = 0, 0.0

    @property
    def latency(self) -> float:
        resampling = self._resampler.latency if self._resampler else 0
        return self.player.latency + self._depth / self.player.rate + resampling

    @property
    def dropouts(self) -> int:
        return max(self._starts - 1, 0) + self.player.underflows

    def play(self, block: Audio, pause: float) -> None:
        """`pause` is the seconds since the block before."""
        player, buffer = self.player, self._jitter_buffer
        if self._resampler is not None:
            block = self._resampler.process(block)
        if player.is_playing:
            depth = player.depth
            block = buffer.fitted(block, depth)
            block = block[max(len(block) + depth - self._most - 2 * player.period, 0) :]
            player.write(self._fit_channels(block))
            share = min(len(block) / player.rate / _AVERAGING_SECONDS, 1)
            self._depth += share * (depth + len(block) - self._depth)
            return
        if self._starts and pause * player.rate < 2 * self._greatest_margin:  # or no margin would have helped
            buffer.margin = min(round(buffer.margin * _MARGIN_GROWTH), self._greatest_margin)
        self._starts += 1
        buffer.reset()
        self._depth = depth = buffer.margin + 2 * max(player.period, min(len(block), buffer.margin // 2))
        block = block[-depth:]
        player.start(self._fit_channels(np.pad(block, ((depth - len(block), 0), (0, 0)))))

    def _fit_channels(self, block: Audio) -> Audio:
        out = np.zeros((len(block), self.player.channels), np.float32)
        out[:, : block.shape[1]] = self._limiter.process(block)
        return out


class Playback:
    """Channel N of the sound goes to channel N of the device. It stays on that device, and waits for it."""

    def __init__(
        self,
        device: Device,
        channels: int,
        samplerate: int,
        margin: float | None,
        report: Report,
        *,
        is_stereo: bool = False,
    ) -> None:
        """`margin` is the seconds of sound kept in hand against a late block.

        None starts from what suits the device, and grows after dropouts, to 40 ms at most.
        """
        self.name, self.channels = device.name, channels
        self._device, self._report = device, report
        self._connect = lambda found: _Connection(found, channels, samplerate, margin, is_stereo)
        self._connection: _Connection | None = self._connect(device)
        self._in_use = threading.Lock()  # never held for long: opening and closing happen outside it
        self._earlier_dropouts, self._played_at = 0, np.inf
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="rtbss-playback", daemon=True)
        self._keeper.start()

    @property
    def latency(self) -> float:
        with self._in_use:
            return self._connection.latency if self._connection else 0.0

    @property
    def dropouts(self) -> int:
        """The times that the queue or the device ran dry."""
        with self._in_use:
            return self._earlier_dropouts + (self._connection.dropouts if self._connection else 0)

    def play(self, block: Audio) -> None:
        """Queue (frames, channels). It never waits."""
        before, self._played_at = self._played_at, time.perf_counter()
        with self._in_use:
            if self._connection is not None:
                self._connection.play(block, self._played_at - before)

    def _keep(self) -> None:
        """In a thread of its own, because opening and closing can block on a device that has gone."""
        # PortAudio cannot find a replugged input while any stream is open. JACK would lose its patching.
        blocks_rescan, is_lost = self._device.endpoint is None and self._device.api != JACK, False
        while not self._closing.wait(_WATCH_SECONDS):
            is_idle = time.perf_counter() - self._played_at > _IDLE_SECONDS
            if self._connection is not None:
                if not self._connection.player.is_active or (is_idle and blocks_rescan):
                    self._disconnect()
                continue
            if not (is_idle and blocks_rescan):
                self._reconnect()
                if is_lost and self._connection:
                    self._report("recovered", f"The output {self.name!r} plays again.")
                elif not (is_lost or self._connection):
                    self._report(
                        "monitor-failed",
                        f"The output {self.name!r} has stopped. Plug it in again, and rtbss will go on.",
                    )
                is_lost = self._connection is None
        self._disconnect()

    def _reconnect(self) -> None:
        with suppress(Error):
            if found := find_again(self._device, "output"):
                self._connection = self._connect(found)

    def _disconnect(self) -> None:
        with self._in_use:
            connection, self._connection = self._connection, None
            self._earlier_dropouts += connection.dropouts if connection else 0
        if connection is not None:
            connection.player.close()

    def close(self) -> None:
        self._closing.set()
        self._keeper.join(3)

"""The checks of `rtbss doctor` on the libraries and the input."""

import time

import numpy as np

from rtbss.dsp.health import ChannelHealth
from rtbss.errors import Error, UsageError
from rtbss.host.builder.inputs import PickedInput
from rtbss.host.diagnostics.findings import Finding
from rtbss.host.diagnostics.qt import check_requirements
from rtbss.io.blocks import Gap
from rtbss.io.device.devices import list_devices
from rtbss.io.device.portaudio import portaudio

_POLL_SECONDS = 0.02


def check_portaudio() -> Finding:
    try:
        version = portaudio().get_portaudio_version()[1].partition(",")[0]
        return Finding("PortAudio", True, f"{version}, with {len(list_devices())} device(s).")
    except Error as error:
        return Finding("PortAudio", False, str(error))


def check_qt() -> Finding:
    try:
        return Finding("Qt", True, check_requirements())
    except Error as error:
        is_absent = isinstance(error, UsageError)
        return Finding(
            "Qt", None if is_absent else False, f"{error}{' Only `rtbss gui` needs it.' * is_absent}"
        )


def check_channels(choice: PickedInput, seconds: float) -> list[Finding]:
    """Listen for that long. The input is closed afterwards."""
    source, health = choice.input, ChannelHealth(len(choice.channels))
    frames, peaks, causes = round(seconds * source.samplerate), np.zeros(len(choice.channels)), set()
    try:
        source.open()
        while frames > 0 and (arrived := source.read()) is not None:
            if isinstance(arrived, Gap):
                frames -= arrived.frames
                causes.add(arrived.cause)
                continue
            audio = arrived[:frames, choice.channels]
            frames -= len(audio)
            health.push(audio)
            peaks = np.fmax(peaks, np.abs(audio).max(axis=0, initial=0))
            time.sleep(_POLL_SECONDS)
    except Error as error:
        return [Finding("Channels", False, str(error))]
    finally:
        source.close()
    numbers = [channel + 1 for channel in choice.channels]
    levels = ", ".join(
        f"{n}: {20 * np.log10(max(peak, 1e-6)):.0f}" for n, peak in zip(numbers, peaks, strict=True)
    )
    problems = health.warnings(numbers)
    problems += [  # from a device, only clipping that was resampled on the way passes full scale
        f"Channel {number} is clipping. Turn the input gain down."
        for number, peak, state in zip(numbers, peaks, health.states(), strict=True)
        if peak > 1 and not state.fault
    ]
    problems += [
        f"Sound was lost: {cause}. Check the cable, and close busy programs." for cause in sorted(causes)
    ]
    return [
        Finding("Channels", True, f"Peaks in dB are {levels}."),
        *(Finding("Channels", False, t) for t in problems),
    ]

"""The checks of `rtbss doctor` on the desktop: its sound server, its arrays and the installation."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from rtbss.errors import Error
from rtbss.host.builder.inputs import advice_on_missing_channels
from rtbss.host.config.arrays import recognise
from rtbss.host.diagnostics.findings import Finding
from rtbss.host.loader.vst3.bundles import installed_bundles
from rtbss.io.device.devices import MME, list_devices
from rtbss.io.device.libpulse import ServerError
from rtbss.io.device.server import Server


def check_desktop() -> Iterator[Finding]:
    if sys.platform == "linux":
        yield _check_server()
    with suppress(Error):  # PortAudio's own check says why there are no devices
        yield from _check_devices()
    yield from _check_cache()
    yield _check_vst3()


def _check_server() -> Finding:
    try:
        with Server() as server:
            return Finding("Sound server", True, f"{server.product}.")
    except ServerError as error:
        return Finding(
            "Sound server",
            None,
            f"None is in reach ({error}). Sound cards are opened directly. For a microphone that a "
            "desktop holds, or --virtual-mics, install libpulse0 and start PulseAudio or pipewire-pulse.",
        )


def _check_devices() -> Iterator[Finding]:
    devices = list_devices()
    for device in devices:
        if device.is_alias or not device.inputs or not (array := recognise(device)):
            continue
        if device.inputs < (array.channels or 0):
            advice = advice_on_missing_channels(device, array)
            text = f"{device.name!r} has {device.inputs} of its {array.channels} channels. {advice}"
            yield Finding("Array", None, text)  # it is a problem only if it is the device to be checked
        else:
            choice = "" if device.is_default_input else f" To use it, give --device {device.index}."
            yield Finding("Array", True, f"{device.name!r} has the profile {array.name}.{choice}")
    if any(device.api == MME for device in devices):
        yield Finding("WASAPI", None, "It is missing, and MME adds 0.2 s of delay. Update the sound driver.")


def _check_cache() -> Iterator[Finding]:
    """Numba tries the folder that is named, the installation, and the user's cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    folders = [os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent, home]
    if not any(_is_writable(Path(folder)) for folder in folders if folder):
        yield Finding(
            "Compiled code",
            False,
            "There is nowhere to keep it, so every start is slow. Set NUMBA_CACHE_DIR to a folder that you "
            "can write to.",
        )


def _is_writable(folder: Path) -> bool:
    """Or can be made."""
    try:
        existing = next(one for one in (folder, *folder.absolute().parents) if one.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError:
        return False
    return True


def _check_vst3() -> Finding:
    found = f"{len(installed_bundles())} bundle(s) are installed."
    if find_spec("pedalboard") is None:
        return Finding("VST3", None, f"{found} To use such effects, run `pip install 'rtbss[vst3]'`.")
    return Finding("VST3", True, found)

"""Devices that only PortAudio knows. ALSA's pulse plugin stands in for cards, with a server behind each."""

import os
import signal
from contextlib import ExitStack

import numpy as np

from benchmarks.virtual_audio import PACKAGES, VirtualAudio, is_available
from tests.support import read, require, session_of, wait_until

RATE = 48_000


def test_an_input_that_comes_back_in_another_socket_is_found_with_the_monitor_on(spawn, tmp_path):
    """PortAudio has to look for it, which it cannot do while the monitor's stream is open."""
    require(is_available(), f"needs {PACKAGES}")
    with ExitStack() as running:
        first, second, headphones = (running.enter_context(VirtualAudio(2, RATE)) for _ in range(3))
        second.unplug()
        cards = {
            "Microphone (Array)": (first, "array.monitor"),
            "Microphone (2- Array)": (second, "array.monitor"),
            "Headphones": (headphones, "speakers"),
        }
        (tmp_path / ".asoundrc").write_text(
            "\n".join(
                f'pcm."{name}" {{ type pulse server "{card.variables["PULSE_SERVER"]}" device "{device}" }}'
                for name, (card, device) in cards.items()
            )
        )
        environment = os.environ | {"HOME": str(tmp_path), "PULSE_SERVER": f"unix:{tmp_path}/none"}
        take, heard = tmp_path / "take", headphones.listen()
        flags = "--device", "Microphone", "--monitor", "Headphones", "--rate", RATE, "--preset", "thru"
        process = spawn("live", *flags, "--record", take, env=environment, stderr=None)

        def has_said(kind):
            assert process.poll() is None
            return kind in [event["kind"] for event in session_of(take).get("events", ())]

        wait_until(lambda: has_said("device-lost") or session_of(take)["frames"])
        first.unplug()
        wait_until(lambda: has_said("device-lost"))
        second.plug_in()
        second.play(np.full((60 * RATE, 2), 0.25, np.float32))
        wait_until(lambda: has_said("recovered") and heard.heard().any())
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert (read(take / "input.wav") == 0.25).any()

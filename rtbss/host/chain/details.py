"""What session.json says about how its sound was made."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from rtbss.host.chain.chain import Chain

_VERSION = version("rtbss")


def session_details(chain: Chain, input_name: str, channels: Sequence[int], *, live: bool) -> dict[str, Any]:
    """`channels` count from 0. A whole-file run has no latency to speak of."""
    preset = chain.preset
    return {
        "preset": preset.name,
        "latency_ms": round(1000 * chain.latency / chain.setup.samplerate, 3) if live else 0,
        "params": {
            f"{step.id}.{name}": value for step in preset.chain for name, value in step.params.items()
        },
        "input": input_name,
        "channels": [channel + 1 for channel in channels],
        "rtbss": _VERSION,
    }

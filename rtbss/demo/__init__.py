"""Simulated scenes with bundled synthetic voices, for the demo and the diagnostics."""

from rtbss.demo.scene import (
    MICROPHONES,
    SAMPLERATE,
    SEATS,
    VOICES,
    Scene,
    demo_scene,
    heard,
    meeting_scene,
    voice,
)

__all__ = [
    "MICROPHONES",
    "SAMPLERATE",
    "SEATS",
    "VOICES",
    "Scene",
    "demo_scene",
    "heard",
    "meeting_scene",
    "voice",
]

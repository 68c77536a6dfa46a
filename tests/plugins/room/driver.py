"""Runs the plugin by its contract, so that a test can ask it what the host does not pass on."""

import numpy as np

from rtbss.plugin import Setup
from rtbss.plugins.room import Room

RATE = 16_000


def make(channels, sources=2, **params):
    return Room(Setup(RATE, channels, sources), {p.name: p.default for p in Room.parameters} | params)


def run_live(mixture, sources=2, **params):
    """The plugin and its aligned outputs. Each model takes effect one interval after its sound."""
    room = make(mixture.shape[1], sources, **params)
    step, outputs, model = room.learn_interval, [], None
    padded = np.pad(mixture, ((0, room.latency + -(len(mixture) + room.latency) % step), (0, 0)))
    for audio in np.split(padded.astype(np.float32), len(padded) // step):
        outputs += [room.process(block) for block in np.split(audio, step // room.hop)]
        if model is not None:
            room.adopt(model)
        model = room.learn(audio)
    return room, np.concatenate(outputs)[room.latency :][: len(mixture)]


def run_file(mixture, sources=2, **params):
    room = make(mixture.shape[1], sources, **params)
    return room, np.concatenate(list(room.render(mixture.astype(np.float32))))

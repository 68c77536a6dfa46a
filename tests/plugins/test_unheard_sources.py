"""A model that meets sound unlike what it was learned from must not amplify it.

The plugins run without the host here, so that nothing else can hold their level down.
"""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from rtbss.plugin import Setup
from rtbss.plugins.bca import Bca
from rtbss.plugins.modal import Emd, Esprit
from rtbss.plugins.nmf import Isnmf, TriIsnmf
from rtbss.plugins.sos import Sos

RATE = 8000
SECTION = 5 * RATE // 8
SECTIONS = 4
# The plugin, its parameters, its channels and its sources.
FORMS = {
    "sos": (Sos, {}, 3, 3),
    "sos with spare channels": (Sos, {}, 5, 3),
    "sos gradient": (Sos, {"method": "gradient"}, 2, 2),
    "sos adaptive": (Sos, {"method": "adaptive"}, 3, 3),
    "sos published": (Sos, {"method": "published"}, 2, 2),
    "bca": (Bca, {}, 2, 2),
    "esprit": (Esprit, {}, 2, 3),
    "esprit with enough channels": (Esprit, {}, 3, 3),
    "emd": (Emd, {}, 2, 2),
    "isnmf": (Isnmf, {"components": 2}, 1, 2),
    "tri-isnmf": (TriIsnmf, {}, 1, 2),
}
QUICK = "sos", "sos with spare channels", "sos adaptive"


def made(kind, params, channels, sources):
    return kind(Setup(RATE, channels, sources), {p.name: p.default for p in kind.parameters} | params)


def streamed(plugin, audio):
    """Each model is adopted a whole interval after its audio, as from the slowest learner that keeps up."""
    outputs, learned, model = [], 0, None
    for end in range(plugin.hop, len(audio) + 1, plugin.hop):
        outputs.append(plugin.process(audio[end - plugin.hop : end]))
        if end - learned >= plugin.learn_interval:
            if model is not None:
                plugin.adopt(model)
            model, learned = plugin.learn(audio[learned:end]), end
    return np.concatenate(outputs)


def voices(count, frames, rng):
    """Synthetic buzzes with a little noise, each with its own pitch, resonance and syllables."""
    time = np.arange(frames)[:, None] / RATE
    cycles = rng.uniform(100, 400, count) * (time + 0.002 * np.sin(9 * time))
    buzzes = cycles % 1 - 0.5 + 0.05 * rng.standard_normal((frames, count))
    for buzz in buzzes.T:
        buzz[:] = lfilter([1], [1, -1.8 * np.cos(rng.uniform(0.2, 2)), 0.81], buzz)
    syllables = 0.01 + np.sin(rng.uniform(8, 20, count) * time + rng.uniform(0, 3, count)) ** 4
    return 0.05 * buzzes / buzzes.std(axis=0) * syllables


@cache
def eventful(seed, channels, sources):
    """In each section a source is exactly zero, 60 dB down or loud. The last one enters in the third.

    The others lie close together, which makes the inverse large. With an odd seed the mixing jumps too.
    """
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 1e-3, 1], (SECTIONS, sources))
    levels[:2, :-1], levels[:2, -1], levels[2, -1] = 1, rng.choice([0, 1e-3]), 1
    clean = voices(sources, SECTIONS * SECTION, rng) * levels.repeat(SECTION, axis=0)
    mixing = rng.standard_normal((sources, channels))
    mixing[:-1] = mixing[0] + 0.2 * rng.standard_normal((sources - 1, channels))
    mixture = clean @ mixing
    if seed % 2:
        mixture[-SECTION:] = voices(sources, SECTION, rng) @ rng.standard_normal((sources, channels))
    return (mixture + rng.choice([0, 1e-6]) * rng.standard_normal(mixture.shape)).astype(np.float32)


def worst_gain_db(audio, outputs, ahead):
    """Of any output sample over the input's peak, from 0.3 s before it to `ahead` frames after."""
    size = 3 * RATE // 10 + ahead
    peaks = maximum_filter1d(np.abs(audio).max(axis=1), size, origin=(size - 1) // 2 - ahead, mode="constant")
    return 20 * np.log10((np.abs(outputs).max(axis=1) / (peaks[: len(outputs)] + 1e-30)).max())


@pytest.mark.parametrize(
    ("form", "seed"), [(form, seed) for form in FORMS for seed in (range(6) if form in QUICK else [1])]
)
def test_live_no_output_passes_the_recent_input_peak_by_6_db(form, seed):
    plugin, audio = made(*FORMS[form]), eventful(seed, *FORMS[form][2:])
    assert -30 < worst_gain_db(audio, streamed(plugin, audio), plugin.hop) < 6


@pytest.mark.parametrize("form", [form for form in FORMS if "adaptive" not in form])
def test_on_a_file_no_output_passes_the_nearby_input_peak_by_6_db(form):
    plugin, audio = made(*FORMS[form]), eventful(1, *FORMS[form][2:])
    assert -30 < worst_gain_db(audio, np.concatenate(list(plugin.render(audio))), RATE // 8) < 6


@pytest.mark.parametrize("hiss", [0, 1e-6])
@pytest.mark.parametrize("kind", [Sos, Bca])
def test_a_source_keeps_its_level_while_one_that_was_silent_enters(kind, hiss):
    rng = np.random.default_rng(0)
    clean = voices(2, 3 * RATE, rng)
    clean[: 2 * RATE, 1] = 0
    mixture = clean @ [[1, 0.5], [0.6, -1]] + hiss * rng.standard_normal(clean.shape)
    outputs = streamed(made(kind, {}, 2, 2), mixture.astype(np.float32))
    entry = slice(2 * RATE, 9 * RATE // 4)
    gains = np.linalg.lstsq(clean[entry], outputs[entry], rcond=None)[0]
    assert gains[0].sum() == pytest.approx(1, abs=0.1)
    assert np.abs(gains).max() < 2

"""What holds for both presets, in all their forms, on files and live."""

import numpy as np
import pytest

import rtbss
from rtbss.dsp.sdr import pairwise_sdr
from rtbss.plugins.nmf import masking
from tests.plugins.nmf.sounds import RATE, aligned, duet, live, melody, mixed

FORMS = {
    "incremental": ("tri-isnmf", {}),
    "thesis": ("tri-isnmf", {"tri-isnmf.method": "thesis"}),
    **{
        f"{update}-{analysis}": (
            "isnmf",
            {"isnmf.update": update, "isnmf.analysis": analysis, "isnmf.components": 2},
        )
        for update in ("mu", "em")
        for analysis in ("spectrogram", "cochleagram")
    },
}
every_form = pytest.mark.parametrize(("preset", "params"), FORMS.values(), ids=FORMS)
LONG = 22_000  # enough for every form's first update to take effect
AWKWARD = {
    "silence": np.zeros(LONG),
    "one source": melody([220], LONG / RATE),
    "noise": 0.1 * np.random.default_rng(0).standard_normal(LONG),
    "shorter than a frame": melody([220], 0.005),
    "one sample": np.ones(1),
    "constant": np.ones(LONG),
    "click in silence": np.eye(1, LONG, 900)[0],
    "huge, then faint": np.concatenate([1e10 * melody([220], 0.5), 1e-25 * melody([330], 0.9)]),
}


def assert_adds_up(outputs, audio):
    assert np.isfinite(outputs).all()
    np.testing.assert_allclose(outputs.sum(axis=1), audio[:, 0], atol=1e-5 * np.abs(audio).max())


@every_form
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.filterwarnings("error")
def test_awkward_input_gives_finite_outputs_that_add_up(preset, params, name):
    audio = AWKWARD[name].astype(np.float32)[:, None]
    assert_adds_up(rtbss.separate(audio, RATE, preset, params=params), audio)
    assert_adds_up(live(audio, RATE, preset, params=params), audio)


@pytest.mark.parametrize("preset", ["tri-isnmf", "isnmf"])
@pytest.mark.parametrize(
    ("rate", "sources"), [(4000, 6), (11_025, 5), (44_100, 4), (48_000, 3), (192_000, 1)]
)
def test_other_rates_and_source_counts_add_up_within_100_ms(preset, rate, sources):
    audio = mixed(duet(1.4 if preset == "isnmf" else 0.5, rate))
    assert_adds_up(rtbss.separate(audio, rate, preset, sources), audio)
    with rtbss.Stream(rate, 1, preset, sources) as stream:
        assert stream.latency <= rate / 10
        assert_adds_up(aligned(stream, audio), audio)


@every_form
def test_the_output_depends_neither_on_the_cuts_nor_on_the_future(preset, params):
    audio = mixed(duet(1.6))
    changed = np.concatenate([audio[:22_000], -audio[22_000:]])
    with rtbss.Stream(RATE, 1, preset, params=params) as whole:
        expected = whole.process(audio)
    with rtbss.Stream(RATE, 1, preset, params=params) as cut:
        found = np.concatenate([cut.process(block) for block in np.array_split(changed, 77)])
    np.testing.assert_array_equal(found[:22_000], expected[:22_000])


@pytest.mark.parametrize("form", ["incremental", "mu-spectrogram", "mu-cochleagram", "em-cochleagram"])
def test_two_unlike_sounds_keep_their_outputs_across_segments_and_updates(form, monkeypatch):
    preset, params = FORMS[form]
    monkeypatch.setattr(masking, "SEGMENT_FRAMES", 150)
    time = np.arange(5 * RATE) / RATE
    dull = melody([150], 5, slope=2) * np.sin(5 * time) ** 2
    bright = melody([1270], 5, slope=0.5) * np.sin(8 * time) ** 2
    clean = np.stack([dull, bright], axis=1).astype(np.float32)
    params = params | ({"isnmf.components": 1} if preset == "isnmf" else {})
    for run in (rtbss.separate, live):
        table = pairwise_sdr(clean[2 * RATE :], run(mixed(clean), RATE, preset, params=params)[2 * RATE :])
        assert max(table.diagonal().min(), table[::-1].diagonal().min()) > 6


@pytest.mark.parametrize("preset", ["tri-isnmf", "isnmf"])
def test_freeze_holds_the_model_and_relearn_drops_it(preset):
    def shown(name):
        return stream.readings()[f"{preset}.{name}"].values

    with rtbss.Stream(RATE, 1, preset) as stream:
        untaught = shown("spectra")
        stream.process(mixed(duet(2.5)))
        assert shown("convergence").max() > 0.5
        assert shown("activity").max() == 1
        stream.set(f"{preset}.freeze", True)
        stream.process(mixed(duet(0.5)))
        frozen = shown("spectra")
        assert frozen.shape == (len(stream.readings()[f"{preset}.spectra"].axis), 2)
        stream.process(melody([700], 1.5)[:, None])
        np.testing.assert_array_equal(shown("spectra"), frozen)
        stream.set(f"{preset}.relearn")
        stream.process(melody([700], 1.5)[:, None])
        assert shown("convergence").max() == 0
        np.testing.assert_array_equal(shown("spectra"), untaught)


@pytest.mark.parametrize("preset", ["tri-isnmf", "isnmf"])
@pytest.mark.parametrize(("channels", "sources", "cure"), [(2, 2, "Pick one"), (1, 9, "Ask for fewer")])
def test_a_setup_it_cannot_serve_is_refused(preset, channels, sources, cure):
    with pytest.raises(rtbss.Error, match=cure):
        rtbss.Stream(RATE, channels, preset, sources)


@pytest.mark.parametrize("run", [rtbss.separate, live])
def test_the_thesis_s_method_separates_two_steady_notes(run):
    swell = np.sin(2 * np.arange(3 * RATE) / RATE) ** 2
    clean = np.stack([melody([250], 3) * swell, melody([391], 3) * (1 - swell)], axis=1).astype(np.float32)
    outputs = run(mixed(clean), RATE, "tri-isnmf", params=FORMS["thesis"][1])
    table = pairwise_sdr(clean[24_000:], outputs[24_000:])
    assert max(table.diagonal().mean(), table[::-1].diagonal().mean()) > 6

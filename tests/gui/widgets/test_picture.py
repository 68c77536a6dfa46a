import numpy as np
import pytest
from rtbss.gui.widgets.picture import SPAN_SECONDS, Picture, Tape, height_of

SHADES = np.arange(256, dtype=np.uint32)


def picture_of(tape):
    return Picture(tape, 400, (40, 100), SHADES, 0.1)


def shown(picture, frame):
    first = picture.advance(frame)
    return np.roll(picture.pixels, -first, axis=1)[:, : picture.width].astype(int)


@pytest.mark.parametrize("rate", [8_000, 44_100, 192_000])
@pytest.mark.parametrize("frequency", [250, 3000])
def test_a_tone_is_drawn_where_the_axes_say(rate, frequency):
    tape = Tape(rate)
    tape.write(0, 0.05 * np.sin(2 * np.pi * frequency * np.arange(rate) / rate))
    pixels = shown(picture_of(tape), rate)
    newest = pixels[:, -1]
    assert np.count_nonzero(newest[:40]) == pytest.approx(20, abs=1)
    assert 100 - newest[40:].argmax() == pytest.approx(100 * height_of(frequency, rate), abs=2)
    assert np.count_nonzero(pixels[40:].any(axis=0)) == pytest.approx(400 / SPAN_SECONDS, abs=1)


def test_scrolling_draws_what_a_fresh_picture_would():
    tape, noise = Tape(8000), np.random.default_rng(0).normal(0, 0.03, 100_000)
    scrolled = picture_of(tape)
    for start in range(0, len(noise), 250):
        tape.write(start, noise[start : start + 250])
        scrolled.advance(max(tape.end - 900, 0))
    end = tape.end - 900
    np.testing.assert_allclose(shown(scrolled, end), shown(picture_of(tape), end), atol=1)


def test_another_scale_and_colour_give_what_a_fresh_picture_would():
    tape, shades = Tape(8000), SHADES[::-1].copy()
    tape.write(0, np.random.default_rng(0).normal(0, 0.03, 100_000))
    changed = picture_of(tape)
    changed.advance(tape.end)
    changed.restyle(shades, 0.5)
    fresh = Picture(tape, 400, (40, 100), shades, 0.5)
    np.testing.assert_array_equal(shown(changed, tape.end), shown(fresh, tape.end))


def test_gaps_and_broken_samples_are_silent():
    tape = Tape(100)
    tape.write(0, np.ones(5000))
    tape.write(5003, np.array([np.nan, np.inf, 0.5]))
    assert list(tape.read(4999, 5007)) == [1, 0, 0, 0, 0, 0, 0.5, 0]

"""The compiled loops against the formulas that they stand for."""

import numpy as np
import pytest
from scipy import fft

from rtbss.dsp.causal import cross_spectrum, nearest_causal, times
from rtbss.dsp.lanes import pack, unpack
from rtbss.dsp.stft import istft, stft
from rtbss.dsp.wpe import dereverberate
from rtbss.plugins.room.demixing import PackedFilters
from rtbss.plugins.room.framing import LAGS, Framing
from rtbss.plugins.room.permutation import bin_orders


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize(("channels", "taps"), [(2, 1), (3, 3), (4, 5)])
def test_dereverberation_is_weighted_least_squares(channels, taps):
    frames, delay = 151, 2
    x, weights = noise(frames, channels, 8), np.random.default_rng(1).uniform(0.1, 5, (frames, 8))
    weights[::3] = 0
    predictors, dry = np.zeros((1, channels, taps, channels, 16), np.float32), np.empty_like(pack(x))
    loading = np.zeros((1, taps), np.float32)
    dereverberate(pack(x), weights[None].astype("f4"), np.array([taps]), delay, loading, predictors, dry)
    used = slice(delay + taps - 1, None)
    past = np.hstack([np.roll(x, delay + tap, axis=0) for tap in range(taps)])[used]
    for lane in range(8):
        roots = np.sqrt(weights[used, lane, None])
        best = np.linalg.lstsq(roots * past[..., lane], roots * x[used, :, lane], rcond=None)[0]
        np.testing.assert_allclose(
            unpack(dry)[used, :, lane], x[used, :, lane] - past[..., lane] @ best, atol=1e-4
        )


def test_impulse_responses_do_what_the_frame_filters_do():
    framing, audio = Framing(16_000), np.random.default_rng(0).standard_normal((9000, 2), np.float32)
    filters = np.zeros((1, LAGS, 2, framing.bins), np.complex64)
    filters[0, 0, 0], filters[0, 3, 1] = 1, np.exp(-2j * np.pi * 5 * np.arange(framing.bins) / framing.size)
    spectra = stft(audio, framing.size, framing.hop)[..., : framing.bins].swapaxes(0, 1)
    framed = sum((filters[0, lag] * np.roll(spectra, lag, axis=0)).sum(axis=1) for lag in (0, 3))
    powers = PackedFilters(filters).powers(pack(spectra))[0].swapaxes(0, 1).reshape(framed.shape)
    np.testing.assert_allclose(powers[4:], np.abs(framed[4:]) ** 2, rtol=1e-3, atol=1e-3)
    framed[:3] = spectra[:3, 0]
    framed = np.pad(framed, ((0, 0), (0, 1)))
    responses = framing.impulse_responses(filters)[0]
    direct = sum(np.convolve(x, h) for x, h in zip(audio.T, responses, strict=True))[framing.size :][:9000]
    assert (istft(framed[None], framing.hop, 9000)[:, 0] - direct).std() < 0.03 * direct.std()


def test_the_causal_fit_uses_an_earlier_channel_for_a_later_ones_future():
    sound = np.random.default_rng(0).standard_normal(40_020, np.float32)
    spectrum = cross_spectrum(np.column_stack([sound[:-20], sound[20:]]), 4096)
    future = np.zeros((1, 2, 4096), np.float32)
    future[0, 0, -15] = 1
    fitted = nearest_causal(fft.rfft(future), spectrum, np.zeros((1, 2, 256), np.float32), 16)
    assert fitted[0, 1, 5] == pytest.approx(1, abs=0.02)
    error = fft.rfft(fitted, 4096) - fft.rfft(future)
    assert np.vdot(error, times(spectrum, error)).real < 0.01 * spectrum[0, 0].real.sum()


@pytest.mark.parametrize("sources", [2, 4])
def test_shuffled_bins_are_sorted_back(sources):
    rng = np.random.default_rng(0)
    powers = rng.exponential(size=(sources, 384, 200)) * rng.lognormal(0, 2, (sources, 1, 200))
    shuffles = np.array(
        [rng.permutation(sources) if rng.random() < 0.6 else range(sources) for _ in range(384)]
    )
    shuffles[200:] = np.arange(sources)[::-1]
    shuffled = np.take_along_axis(powers, shuffles.T[..., None], axis=0).astype(np.float32)
    restored = np.take_along_axis(shuffles, bin_orders(shuffled, Framing(16_000).frequencies), axis=1)
    assert (restored == restored[0]).all()

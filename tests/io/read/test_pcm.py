import io
import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbss.errors import UsageError
from rtbss.io.read.pcm import SAMPLE_TYPES, PcmFormat, read_header, read_samples

AUDIO = np.random.default_rng(0).uniform(-1, 1, (50, 3))
LIST = b"LIST\x04\0\0\0INFO"
KINDS = st.tuples(
    st.sampled_from([("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "LITTLE"), ("RF64", "LITTLE")]),
    st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]),
)


def written(kind=(("WAV", "LITTLE"), "PCM_16"), audio=AUDIO):
    (container, endian), subtype = kind
    soundfile.write(file := io.BytesIO(), audio, 8000, subtype, endian, container)
    return file.getvalue()


def streamed(data, most=1 << 30):
    file = io.BytesIO(data)

    def read(count):
        return file.read(min(count, most))

    pcm, length = read_header(read)
    return np.concatenate([np.zeros((0, pcm.channels), np.float32), *read_samples(read, pcm, length)])


@given(KINDS, st.integers(1, 99))
def test_a_stream_gives_what_libsndfile_does_however_it_trickles(kind, most):
    expected = soundfile.read(io.BytesIO(written(kind)), dtype="float32")[0]
    np.testing.assert_array_equal(streamed(written(kind) + LIST, most), expected)


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_made_up_length_means_to_the_end(length):
    data = bytearray(written())
    data[4:8], data[40:44] = struct.pack("<I", min(length + 36, 0xFFFFFFFF)), struct.pack("<I", length)
    assert read_header(io.BytesIO(data).read)[1] is None
    np.testing.assert_array_equal(streamed(data), streamed(written()))


def test_tags_after_no_samples_are_not_sound():
    data = bytearray(written(audio=AUDIO[:0]) + LIST)
    data[4:8] = struct.pack("<I", len(data) - 8)
    assert len(streamed(data)) == 0


@pytest.mark.parametrize("spare_on_top", [True, False])
def test_24_bits_in_four_bytes_are_read_at_either_end(spare_on_top):
    numbers = np.array([0] * 9 + [-96, 23_052, 2**23 - 1], "<i4")
    data = bytearray(written((("WAV", "LITTLE"), "PCM_32"), np.zeros((12, 1))))
    data[34], data[44:] = 24, (numbers if spare_on_top else numbers << 8).tobytes()
    np.testing.assert_array_equal(streamed(data, 4)[:, 0], numbers / 2**23)


@pytest.mark.parametrize("sample_type", [name for name in SAMPLE_TYPES if name.startswith("s")])
def test_integers_of_every_width_have_full_scale_at_one(sample_type):
    pcm, order = PcmFormat(sample_type, 1, 8000), "big" if sample_type.endswith("be") else "little"
    full = 1 << 8 * pcm.sample_bytes - 1
    data = b"".join(n.to_bytes(pcm.sample_bytes, order, signed=True) for n in (-full, full // 4, -1))
    assert pcm.decoded(data)[:, 0].tolist() == [-1, 0.25, -1 / full]


@settings(max_examples=400)
@given(
    KINDS, st.lists(st.tuples(st.integers(0, 110), st.binary(max_size=4)), max_size=3), st.integers(0, 400)
)
def test_any_damage_to_a_header_gives_audio_or_a_usage_error(kind, edits, length):
    data = bytearray(written(kind))
    for start, junk in edits:
        data[start : start + len(junk)] = junk
    with suppress(UsageError):
        audio = streamed(data[: length or None])
        assert audio.dtype == np.float32 and 1 <= audio.shape[1] <= 64 and audio.size <= len(data)


@given(st.text() | st.builds("{},{},{}".format, st.sampled_from(SAMPLE_TYPES), st.integers(), st.integers()))
def test_any_raw_option(text):
    with suppress(UsageError):
        pcm = PcmFormat.parse(text)
        assert pcm.decoded(bytes(pcm.frame_bytes)).shape == (1, pcm.channels)


@pytest.mark.parametrize("size", [0, 1 << 16, 0xFFFFFFF0])
def test_an_endless_header_is_refused_after_little_reading_and_memory(size):
    start, sizes = io.BytesIO(b"RIFF\0\0\0\0WAVE"), []

    def read(count):
        sizes.append(count)
        return start.read(count) or (b"JUNK" + struct.pack("<I", size) if count == 8 else bytes(count))

    tracemalloc.start()
    try:
        with pytest.raises(UsageError, match="over 16 MB"):
            read_header(read)
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()
    assert sum(sizes) <= 1 << 24

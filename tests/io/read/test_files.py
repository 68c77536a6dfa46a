import os
import shutil
import struct
import subprocess
import threading
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from rtbss.errors import Fault, UsageError
from rtbss.io.read.files import open_audio
from rtbss.io.read.joining import open_microphones
from rtbss.io.read.pcm import PcmFormat
from tests.support import read, require

RATE = 16_000
AUDIO = (np.random.default_rng(0).integers(-9000, 9000, (RATE, 2)) / 32768).astype(np.float32)
REFUSED = {
    "kinect_4ch_32000_s16le.raw": "--raw",
    "mono.raw": "--raw",
    "test1_empty.wav": "no samples",
    "test-1234Hz-le-1ch-10S-20bit-extra.wav": "1234 Hz is beyond",
}


def opened(path, raw=None):
    with closing(open_audio(path, raw)) as file:
        return np.concatenate(list(file.blocks())), " ".join(file.warnings)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(path := tmp_path / "take.wav", AUDIO, RATE)
    return path


@pytest.fixture
def _ffmpeg():
    require(shutil.which("ffmpeg"), "needs ffmpeg")


def patch(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def claim(path, data_bytes):
    patch(path, 4, struct.pack("<I", (data_bytes + 36) % 2**32))
    patch(path, 40, struct.pack("<I", data_bytes % 2**32))


def by_another_reader(path, folder):
    if "24bit-4byte" in path.name:  # the other readers get these wrong, so the values are from their bytes
        return np.array([[-96, 23_052], [8_388_607, -8_360_672]]) / 2**23
    with suppress(soundfile.SoundFileError):
        return read(path)
    if path.suffix == ".wav":
        return wavfile.read(path)[1] / 2**63
    subprocess.run(
        ["ffmpeg", "-v", "error", "-y", "-i", path, "-c:a", "pcm_f32le", folder / "c.wav"], check=True
    )
    return read(folder / "c.wav")


@pytest.mark.usefixtures("_ffmpeg")
def test_the_whole_corpus_gives_its_samples_or_the_cause(corpus, tmp_path):
    paths = [path for part in ("formats", "field") for path in (corpus / part).rglob("*") if path.is_file()]
    assert len(paths) > 70
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(UsageError, match=REFUSED[path.name]):
                open_audio(path)
            continue
        audio, warnings = opened(path)
        np.testing.assert_allclose(audio, by_another_reader(path, tmp_path), atol=1e-9, err_msg=path.name)
        assert bool(warnings) == ("early-eof" in path.name), path.name


def test_one_recording_is_the_same_in_every_container(corpus):
    folder = corpus / "formats" / "generated"
    clean, _ = opened(folder / "kinect_rf64.wav")
    for path in folder.iterdir():
        audio, _ = opened(path, PcmFormat("s16le", 4, 32_000) if path.suffix == ".raw" else None)
        np.testing.assert_allclose(
            audio, clean, atol=2**-14, err_msg=path.name
        )  # some are dithered to 16 bits


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".aiff", ".m4a"])
@pytest.mark.usefixtures("_ffmpeg")
def test_any_name_works(wav, tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", wav, *["-c:a", "alac"] * (suffix == ".m4a"), f"a{suffix}"], check=True
    )
    for stem in ("-i", "two words", "\u4f1a\u8b70 \u043e\u0434\u0438\u043d", "concat:%d [1]"):
        np.testing.assert_array_equal(opened(Path(shutil.copy(f"a{suffix}", stem + suffix)))[0], AUDIO)


def test_without_ffmpeg_the_message_asks_for_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.m4a").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(99))
    with pytest.raises(UsageError, match="install ffmpeg"):
        open_audio(tmp_path / "a.m4a")


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_a_truncated_file_gives_its_start_and_a_warning(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"cut{suffix}", AUDIO, RATE)
    os.truncate(path, path.stat().st_size * 2 // 3 + 1)
    audio, warnings = opened(path)
    assert len(audio) > RATE / 3 and f"cut{suffix} " in warnings and "cut short" in warnings
    np.testing.assert_array_equal(audio, AUDIO[: len(audio)])


def encoded(folder, name, *options):
    """Ten seconds of noise, as ffmpeg writes them."""
    soundfile.write(source := folder / "source.wav", np.tile(AUDIO, (10, 1)), RATE)
    subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", source, *options, folder / name], check=True)
    return folder / name


@pytest.mark.parametrize(
    "kind",
    ["mp3", "ogg", "opus", "aiff", "caf", "w64", "au", "mka", "wav -c:a adpcm_ms", "m4a -movflags faststart"],
)
@pytest.mark.usefixtures("_ffmpeg")
def test_every_kind_is_quiet_when_whole_and_warns_when_truncated(tmp_path, kind):
    suffix, *options = kind.split()
    path = encoded(tmp_path, f"take.{suffix}", *options)
    whole, warnings = opened(path)
    assert (len(whole), warnings) == (pytest.approx(10 * RATE, rel=0.01), "")
    os.truncate(path, path.stat().st_size * 2 // 3 + 1)
    audio, warnings = opened(path)
    assert "cut short" in warnings
    np.testing.assert_allclose(audio[: 5 * RATE], whole[: 5 * RATE], atol=1e-6)


@pytest.mark.parametrize("suffix", ["flac", "aiff", "caf", "w64", "au"])
@pytest.mark.usefixtures("_ffmpeg")
def test_a_file_saved_from_a_pipe_is_read_whole_and_quietly(wav, tmp_path, suffix):
    data = subprocess.check_output(["ffmpeg", "-v", "error", "-i", wav, "-f", suffix, "-"])
    (path := tmp_path / f"piped.{suffix}").write_bytes(data)
    audio, warnings = opened(path)
    np.testing.assert_array_equal(audio, AUDIO)
    assert warnings == ""


@pytest.mark.usefixtures("_ffmpeg")
@pytest.mark.parametrize(
    ("channels", "writer"),
    [
        *((count, "ffmpeg -v error -i in.wav out.ogg") for count in (3, 4, 5, 6, 7, 8)),
        (6, "ffmpeg -v error -i in.wav out.opus"),
        (6, "ffmpeg -v error -i in.wav -mapping_family 255 out.opus"),
        (6, "sox in.wav out.ogg"),
        (6, "VORBIS"),
        (6, "OPUS"),
    ],
)
def test_the_channels_of_ogg_come_in_the_order_that_they_went_in(tmp_path, channels, writer):
    require(shutil.which("sox"), "needs sox")
    hertz = 30 + 10 * np.arange(channels)  # low enough for an LFE channel
    tones = 0.3 * np.sin(2 * np.pi * np.outer(np.arange(48_000) / 48_000, hertz))
    soundfile.write(tmp_path / "in.wav", tones, 48_000)
    if writer.isupper():
        soundfile.write(tmp_path / "out.ogg", tones, 48_000, writer)
    else:
        subprocess.run(writer.split(), cwd=tmp_path, check=True)
    audio, _ = opened(next(tmp_path.glob("out.*")))
    assert np.abs(np.fft.rfft(audio, 48_000, axis=0)).argmax(axis=0).tolist() == hertz.tolist()


@pytest.mark.parametrize("kind", ["caf", "w64"])
def test_a_file_that_sox_piped_is_read_without_its_repeated_headers(wav, tmp_path, kind):
    require(shutil.which("sox"), "needs sox")
    (path := tmp_path / f"piped.{kind}").write_bytes(subprocess.check_output(["sox", wav, "-t", kind, "-"]))
    np.testing.assert_array_equal(opened(path)[0], AUDIO)


def left_by_a_crash(path, subtype, endian="FILE"):
    """A copy from before the writer closed the file, which is when it puts the length in."""
    with soundfile.SoundFile(path, "w", RATE, 2, subtype, endian) as writer:
        writer.write(AUDIO)
        return Path(shutil.copy(path, path.with_stem("crashed")))


@pytest.mark.parametrize("suffix", ["aiff", "caf", "au"])
@pytest.mark.parametrize(
    ("subtype", "endian"), [("PCM_16", "FILE"), ("PCM_16", "LITTLE"), ("PCM_24", "BIG"), ("FLOAT", "FILE")]
)
def test_what_a_crashed_recorder_left_is_read_with_a_warning(tmp_path, suffix, subtype, endian):
    audio, warnings = opened(left_by_a_crash(tmp_path / f"take.{suffix}", subtype, endian))
    np.testing.assert_array_equal(audio, AUDIO)
    assert "1 s more than its header says" in warnings


def test_an_unfinished_file_that_cannot_be_mended_is_not_called_empty(tmp_path):
    with pytest.raises(UsageError, match=f"{2 * RATE} bytes follow"):
        open_audio(left_by_a_crash(tmp_path / "take.au", "ULAW"))


@pytest.mark.parametrize("tag", [b"", b"ANNO\0\0\0\x08a remark"])
def test_an_aiff_that_is_really_empty_is_refused(tmp_path, tag):
    soundfile.write(path := tmp_path / "empty.aiff", AUDIO[:0], RATE)
    path.write_bytes(path.read_bytes() + tag)
    with pytest.raises(UsageError, match="holds no samples"):
        open_audio(path)


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
@pytest.mark.usefixtures("_ffmpeg")
def test_damage_in_the_middle_is_named_and_what_follows_is_read(tmp_path, suffix):
    path = encoded(tmp_path, f"take.{suffix}")
    patch(path, path.stat().st_size // 3, bytes(3000))
    audio, warnings = opened(path)
    assert len(audio) > 7 * RATE and "damaged" in warnings


@pytest.mark.usefixtures("_ffmpeg")
def test_an_mp3_is_read_beyond_the_length_that_libsndfile_guesses(tmp_path, monkeypatch):
    path = encoded(tmp_path, "variable.mp3", "-write_xing", "0", "-q:a", "4")
    assert soundfile.info(path).frames < 9 * RATE
    audio, warnings = opened(path)
    assert (len(audio), warnings) == (pytest.approx(10 * RATE, rel=0.01), "")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Install ffmpeg" in opened(path)[1]


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
@pytest.mark.usefixtures("_ffmpeg")
def test_files_joined_end_to_end_are_read_whole(tmp_path, suffix):
    parts = [encoded(tmp_path, f"{name}.{suffix}").read_bytes() for name in "ab"]
    (path := tmp_path / f"joined.{suffix}").write_bytes(b"".join(parts))
    assert len(opened(path)[0]) == pytest.approx(20 * RATE, rel=0.01)


@pytest.mark.parametrize(
    ("claimed", "words"),
    [(0, ""), (0x7FFFF000, ""), (10**9, "cut short"), (4000, "more than its header says")],
)
def test_a_wav_that_lies_about_its_length_gives_what_it_holds(wav, claimed, words):
    claim(wav, claimed)
    audio, warnings = opened(wav)
    np.testing.assert_array_equal(audio, AUDIO)
    assert words in warnings and bool(words) == bool(warnings)


@pytest.mark.parametrize("tag", [b"ID3\4" + bytes(60), b"TAG" + b"x" * 125, b"LIST\4\0\0\0INFO"])
def test_a_tag_that_the_header_does_not_count_is_not_sound(wav, tag):
    wav.write_bytes(wav.read_bytes() + tag)
    np.testing.assert_array_equal(opened(wav)[0], AUDIO)


@pytest.mark.parametrize("claimed", [0x7FFFF000, 5 << 30], ids=["piped", "wrapped"])
def test_a_plain_wav_is_read_past_4_gib(wav, claimed):
    data = wav.read_bytes()[44:]
    claim(wav, claimed)
    patch(wav, 44 + (5 << 30) - len(data), data)  # the rest is a hole, which takes no space
    with closing(open_audio(wav)) as file:
        assert len(file) == (5 << 30) // 4
        np.testing.assert_array_equal(file[-RATE:], AUDIO)


def test_a_flac_that_claims_weeks_gives_what_it_holds(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", AUDIO, RATE)
    patch(path, 21, b"\xf7\xff\xff\xff\xff")
    audio, warnings = opened(path)
    np.testing.assert_array_equal(audio, AUDIO)
    assert "cut short" in warnings


@pytest.mark.parametrize(
    ("offset", "data", "words"),
    [
        (22, struct.pack("<HIIH", 9000, RATE, 0, 18_000), "9000 channel"),
        (24, struct.pack("<I", 2**31), "Hz is beyond"),
        (22, b"\0\0", "header is damaged.*--raw"),
        (16, b"\xf0\xff\xff\xff", "over 16 MB"),
    ],
)
def test_an_impossible_header_is_refused_with_the_cause(wav, offset, data, words):
    patch(wav, offset, data)
    with pytest.raises(UsageError, match=words):
        open_audio(wav)


@given(st.integers(0, 43), st.binary(min_size=1, max_size=4))
def test_any_damage_to_a_wav_file_gives_audio_or_a_usage_error(tmp_path_factory, offset, junk):
    soundfile.write(path := tmp_path_factory.getbasetemp() / "damaged.wav", AUDIO[:99], RATE)
    patch(path, offset, junk)
    with pytest.MonkeyPatch.context() as without_ffmpeg, suppress(UsageError):
        without_ffmpeg.setenv("PATH", str(path))
        assert 0 < opened(path)[0].size < 10_000


def test_what_is_no_recording_is_refused_with_the_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("hello " * 99)
    for name, words in {
        "empty.wav": "is empty",
        "text.wav": "--raw",
        "none.wav": "Check the path",
        "": "path",
    }.items():
        with pytest.raises(UsageError, match=words):
            open_audio(tmp_path / name)


def test_a_header_wins_over_raw(wav):
    audio, warnings = opened(wav, PcmFormat("f32le", 3, 8000))
    np.testing.assert_array_equal(audio, AUDIO)
    assert "in place of --raw" in warnings


def test_a_named_pipe_is_read(wav, tmp_path):
    require(hasattr(os, "mkfifo"), "needs named pipes")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[wav.read_bytes()], daemon=True).start()
    np.testing.assert_array_equal(opened(pipe)[0], AUDIO)


def test_a_file_that_shrinks_while_it_is_read_is_a_fault(wav):
    with closing(open_audio(wav)) as file, pytest.raises(Fault, match="become shorter"):
        os.truncate(wav, 20_000)
        file[:]


def test_microphones_are_padded_and_resampled_with_warnings(tmp_path):
    def tone(rate, seconds):
        return 0.5 * np.sin(2 * np.pi * 440 * np.arange(round(seconds * rate)) / rate)

    files = {"slow.wav": (11_025, 1), "short.wav": (RATE, 0.5), "cut.wav": (RATE, 2)}
    for name, (rate, seconds) in files.items():
        soundfile.write(tmp_path / name, tone(rate, seconds), rate)
    os.truncate(tmp_path / "cut.wav", 44 + 2 * RATE)
    with closing(open_microphones([tmp_path / name for name in files])) as file:
        audio, warnings = file[:], file.warnings
    expected = np.column_stack([tone(RATE, 1), np.pad(tone(RATE, 0.5), (0, RATE // 2)), tone(RATE, 1)])
    np.testing.assert_allclose(audio[200:-200], expected[200:-200], atol=1e-3)
    starts = ["slow.wav is resampled from 11025 to 16000", "short.wav is 0.5 s short", "cut.wav is cut short"]
    assert all(warning.startswith(start) for warning, start in zip(warnings, starts, strict=True))

"""Close microphones, late channels, separate recorders and containers, as a user meets them."""

import logging
import os
import re
import subprocess
import threading

import numpy as np
import pytest
import soundfile
import soxr

import rtbss
from benchmarks.close_microphones import plain_sdr
from benchmarks.running import live
from rtbss.host.config.options import RunOptions
from rtbss.host.offline.fingerprints import origin_of
from rtbss.host.offline.jobs import Job
from rtbss.io.read import ffmpeg
from tests.rigs import RATE, late, podcast
from tests.support import require, session_of


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(name, audio):
    soundfile.write(name, audio, RATE, "FLOAT")
    return name


def sources(folder):
    return np.column_stack([soundfile.read(path)[0] for path in sorted(folder.glob("out/source-*.wav"))])


def test_a_file_of_close_microphones_gets_bleed_and_its_late_channel_is_moved(cli, folder):
    mixture, clean = podcast(3)
    result = cli("separate", write("in.wav", late(mixture, 1, 120)), "-o", "out")
    assert (result.returncode, "Warning" in result.stderr) == (0, False)
    assert session_of(folder / "out")["preset"] == "bleed"
    assert re.search(r"Channel 2 arrives 1(19|20)\S* ms late. That is corrected", result.stderr)
    assert any("ms late" in event["text"] for event in session_of(folder / "out")["events"])
    assert plain_sdr(clean, sources(folder))[[0, 2]].min() > 26


def test_a_late_channel_of_an_array_is_moved_and_not_left_out(cli, folder, scene):
    said = cli(
        "separate", write("in.wav", late(scene.mixture[: 5 * RATE], 2, 80)), "--preset", "sos", "-o", "out"
    ).stderr
    assert "Channel 3 arrives" in said
    assert session_of(folder / "out")["channels"] == [1, 2, 3, 4]


def test_what_belongs_to_the_usual_preset_keeps_it(caplog):
    mixture = podcast(3)[0][: 7 * RATE : 2]
    assert rtbss.separate(mixture, RATE // 2).shape[1] == 3
    assert rtbss.separate(mixture, RATE // 2, params={"room.dereverb": 0}).shape[1] == 2
    assert "preset='bleed'" in caplog.text


def test_effects_get_their_channels_as_they_are():
    mixture = late(podcast()[0], 1, 50)
    np.testing.assert_array_equal(rtbss.separate(mixture, RATE, "thru"), mixture)


def test_live_the_flag_that_is_advised_corrects_a_late_channel(cli, folder):
    def through_a_pipe(*flags):
        writer = threading.Thread(target=(folder / "pipe").write_bytes, args=[(folder / name).read_bytes()])
        writer.start()
        result = cli("live", "--input", "pipe", *flags)
        writer.join()
        assert result.returncode == 0
        return result.stderr

    mixture, clean = podcast()
    name = write("in.wav", late(mixture, 1, 20))
    os.mkfifo("pipe")
    flag = re.search(r"Warning: Channel 2 arrives .* (--late \S+)", through_a_pipe("--preset", "bleed"))[
        1
    ].split()
    assert float(flag[1].removeprefix("2=")) == pytest.approx(20, abs=0.3)
    assert "Warning" not in through_a_pipe("--preset", "thru", "--late", "2=20", "--record", "out")
    assert len(sources(folder)) == len(mixture)
    np.testing.assert_array_equal(sources(folder)[: -RATE // 50], mixture[: -RATE // 50])
    result = cli("separate", name, "--live", "--preset", "bleed", *flag, "-o", "out", "--overwrite")
    assert "Warning" not in result.stderr
    assert plain_sdr(clean, sources(folder))[0] > 22


def test_a_stream_keeps_its_preset_and_advises(caplog):
    mixture = late(podcast()[0], 0, 40)[::2]
    with caplog.at_level(logging.WARNING, "rtbss"), rtbss.Stream(RATE // 2, 2) as stream:
        stream.process(mixture)
        assert stream.preset == "room"
    assert "preset='bleed'" in caplog.text
    assert re.search(r"late=\{1: (39|40)", caplog.text)


def test_a_stream_waits_for_a_late_channel():
    mixture = podcast()[0][:RATE]
    outputs = live(late(mixture, 0, 40), RATE, preset="thru", late={1: 40})
    np.testing.assert_array_equal(outputs[: RATE // 2], mixture[: RATE // 2])


def test_separate_recorders_are_lined_up_and_a_stranger_is_named(cli, folder):
    mixture = podcast(2, 20)[0]
    names = [
        write("stranger.wav", podcast(3)[1][:, 2]),
        write("anna.wav", mixture[3 * RATE :, 0]),
        write("ben.wav", soxr.resample(mixture[:, 1].copy(), RATE, RATE * (1 + 150e-6))),
    ]
    said = cli("separate", *names, "--mics", "--preset", "thru", "-o", "out").stderr
    assert re.search(r"anna.wav starts 3.00\d s after ben.wav", said)
    assert re.search(r"ben.wav has a clock drift, 1(49|50)\.\d ppm faster than anna.wav", said)
    assert "Warning: No sound in common was found between stranger.wav and anna.wav, ben.wav" in said
    outputs = sources(folder)
    for second in (4, 18):
        span = slice(second * RATE, (second + 1) * RATE)
        for channel in (0, 1):
            match = np.correlate(outputs[span, channel + 1], mixture[span, channel][100:-100])
            assert abs(match.argmax() - 100) <= 5


def test_the_files_of_one_array_are_left_as_they_are(cli, folder, scene):
    names = [write(f"{index}.wav", track) for index, track in enumerate(scene.mixture.T[:3])]
    result = cli("separate", *names, "--mics", "--preset", "thru", "-o", "out")
    assert "Warning" not in result.stderr
    np.testing.assert_array_equal(sources(folder), scene.mixture[:, :3])


@pytest.fixture
def video():
    """Its tracks are one microphone on both sides, one that starts late, and true stereo."""
    require(ffmpeg.is_installed(), "needs ffmpeg")
    audio = podcast(3)[0][:RATE] + np.float32(0.01) * np.random.default_rng(0).standard_normal(
        (RATE, 3), np.float32
    )
    tracks = audio[:, [0, 0]], audio[RATE // 4 :, 1], audio[:, 1:]
    first, second, third = (write(f"{index}.wav", track) for index, track in enumerate(tracks))
    command = (
        f"ffmpeg -v error -i {first} -itsoffset 0.25 -i {second} -i {third} -f lavfi -i color=s=16x16:d=1"
    )
    subprocess.run(
        f"{command} -map 3 -map 0 -map 1 -map 2 -c:v mpeg4 -c:a pcm_f32le take.mkv".split(), check=True
    )
    return audio


def test_the_tracks_of_a_video_are_named_and_can_be_taken(cli, folder, video):
    def run(*flags):
        return cli("separate", "take.mkv", "--preset", "thru", "-o", "out", "--overwrite", *flags)

    assert re.search("Warning: take.mkv has 3 audio tracks.*--tracks all", run().stderr)
    said = run("--tracks", "all").stderr
    assert "track 1 is channel 1, track 2 is channel 2, track 3 is channels 3-4" in said
    np.testing.assert_array_equal(sources(folder)[RATE // 4 :], video[RATE // 4 :, [0, 1, 1, 2]])
    assert "Warning" not in run("--tracks", "3,1").stderr
    np.testing.assert_array_equal(sources(folder), video[:, [1, 2, 0]])
    refused = run("--tracks", "4")
    assert (refused.returncode, "3 audio track(s), and no track 4" in refused.stderr) == (2, True)
    played = cli("live", "--input", "take.mkv", "--tracks", "1,2", "--preset", "thru", "--duration", 0.1)
    assert (played.returncode, "track 2 is channel 2" in played.stderr) == (0, True)


def test_a_video_without_sound_is_not_called_damaged(cli, folder, video):
    subprocess.run(["ffmpeg", "-v", "error", "-i", "take.mkv", "-an", "mute.mkv"], check=True)
    (folder / "notes.txt").write_text("Not a film.\n" * 500)
    for name, cause in ("mute.mkv", "pictures, but no audio track"), ("notes.txt", "any known format"):
        result = cli("separate", name, "-o", "out")
        assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--late", "20", "as in 2=20"),
        ("--late", "2=5,2=6", "each late channel once"),
        ("--late", "0=5", "Count from 1"),
        ("--late", "2=5000", "0 to 1000 ms"),
        ("--late", "3=5", "channels in use are 1,2"),
        ("--tracks", "first", "Cannot read the tracks"),
        ("--tracks", "2", "1 audio track(s)"),
    ],
)
def test_what_cannot_be_meant_is_refused(cli, folder, flag, value, message):
    result = cli("separate", write("in.wav", podcast()[0][:RATE]), flag, value, "-o", "out")
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert not (folder / "out").exists()


def test_a_batch_is_not_resumed_with_other_delays_or_tracks(folder):
    path = folder / write("in.wav", np.zeros((9, 2)))
    choices = {}, {"late": {}}, {"late": {2: 5}}, {"tracks": "all"}
    assert len({str(origin_of(Job((path,), folder, RunOptions(**one)))) for one in choices}) == len(choices)

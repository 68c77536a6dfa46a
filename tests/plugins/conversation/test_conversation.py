"""Meetings of synthetic voices in a simulated room, and real recordings."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import butter, sosfilt

import rtbss
from benchmarks.awkward import FAULTS, changed
from benchmarks.corpus import read
from benchmarks.meetings import RATE, from_seat, meeting, ring, take_turns, tracks_of, with_hiss
from benchmarks.running import live
from rtbss.demo import VOICES, voice
from tests.rigs import abrupt_changes, burst

PUCK = ring(4)
SECOND_ROUND = slice(8 * RATE, None)


def streamed(audio, rate=RATE, **options):
    return live(audio, rate, block=4096, preset="conversation", **options)


def whole(audio, rate=RATE, **options):
    return rtbss.separate(audio, rate, preset="conversation", **options)


def voices(people, seconds):
    rolled = [np.roll(voice(VOICES[n % 3], 60 * RATE), -(n // 3) * 5 * RATE) for n in range(people)]
    return np.column_stack(rolled)[: round(seconds * RATE)]


@cache
def three():
    """Two rounds of turns of 2.2 s. The third talker cuts in on the second."""
    return meeting(take_turns(voices(3, 15.5), 2.2, 0.7), PUCK)


@cache
def three_streamed():
    return streamed(three().mixture)


def count(tracks):
    return tracks.any(axis=0).sum()


def in_order(scene, tracks, span=slice(None)):
    """Each person's SDR in the track that has their number."""
    pairs = zip(scene.voices[span].T, tracks[span].T, strict=False)
    return np.array([tracks_of(dry[:, None], track[:, None])[1][0] for dry, track in pairs])


def test_live_tracks_come_in_order_of_first_speech_and_spare_ones_are_zero():
    tracks = three_streamed()
    assert tracks.shape[1] == 8
    assert not tracks[:, 3:].any()
    assert in_order(three(), tracks, SECOND_ROUND).min() > 10


def test_a_track_is_silent_while_its_person_is():
    assert not three_streamed()[round(11.5 * RATE) :, 0].any()


def test_a_file_is_clean_from_the_first_word():
    tracks = whole(three().mixture)
    assert tracks.shape == three().voices.shape
    assert in_order(three(), tracks, slice(8 * RATE)).min() > 12


def test_no_speech_is_dropped_before_its_talker_has_a_seat():
    dry, heard = (
        np.square(each.sum(axis=1))[: 15 * RATE].reshape(-1, 1600).mean(axis=1)
        for each in (three().voices, three_streamed())
    )
    spoken = dry > dry.mean() / 3
    ratios = heard[spoken] / dry[spoken]
    assert ratios.min() > np.median(ratios) / 15


def test_people_may_outnumber_microphones_and_the_ninth_is_reported(caplog):
    scene = meeting(take_turns(voices(9, 16), 1.4, 0), PUCK, rt60=0.2)
    tracks = whole(scene.mixture)
    assert count(tracks) == 8
    assert "More people spoke than there are tracks (8)" in caplog.text
    ninth = slice(round(14.4 * RATE), round(15.4 * RATE))
    levels = tracks[ninth].std(axis=0)
    assert levels.argmax() in (0, 7), "a neighbour's"
    assert levels.max() > 0.3 * scene.mixture[ninth, 0].std()


def test_sources_is_an_upper_limit(caplog):
    assert streamed(three().mixture[: 8 * RATE], sources=2).shape[1] == 2
    assert "than there are tracks (2)" in caplog.text


def test_two_who_never_stop_are_found(scene):
    assert tracks_of(scene.voices, whole(scene.mixture))[1].min() > 9


def test_someone_who_walks_keeps_their_track():
    dry, time = voices(1, 8)[:, 0], np.arange(8 * RATE) / RATE
    steps = [(dry * (1 - np.abs(time * 2.5 - step)).clip(0), 6 * step) for step in range(20)]
    audio = with_hiss(sum(from_seat(part, degrees, PUCK, 0.15) for part, degrees in steps if part.any()))
    tracks = streamed(audio)
    assert count(tracks) == 1
    assert tracks[6 * RATE :, 0].std() > 0.5 * audio[6 * RATE :, 0].std()


def test_a_seat_outlasts_a_long_silence():
    scene, pause = three(), with_hiss(np.zeros((40 * RATE, 4)), seed=1)
    tracks = streamed(np.concatenate([scene.mixture[: 8 * RATE], pause, scene.mixture[SECOND_ROUND]]))
    assert count(tracks) == 3
    assert not tracks[10 * RATE : 47 * RATE].any()
    assert in_order(scene, tracks[40 * RATE :], SECOND_ROUND).min() > 10


@pytest.mark.parametrize("kind", ["typing", "fan"])
def test_noises_get_no_track(kind):
    rng, frames = np.random.default_rng(0), np.arange(8 * RATE)
    noise = rng.standard_normal(len(frames)) * (frames > 3 * RATE)
    if kind == "typing":
        noise *= np.exp(-(frames % 2900) / 50)
    talker = from_seat(voices(1, 8)[:, 0], 20, PUCK)
    assert count(whole(with_hiss(talker + 0.4 * from_seat(noise, 140, PUCK)))) == 1


@pytest.mark.parametrize(("microphones", "rate"), [(2, 8000), (16, 16_000), (3, 44_100), (4, 192_000)])
def test_other_arrays_and_rates(microphones, rate):
    scene = meeting(take_turns(voices(2, 5.5), 2.2, 0), ring(microphones, 0.06), rt60=0.2)
    audio = soxr.resample(scene.mixture, RATE, rate)
    with rtbss.Stream(rate, microphones, preset="conversation") as stream:
        assert stream.latency <= 0.2 * rate
    tracks = soxr.resample(whole(audio, rate), rate, 8000)
    assert tracks.shape[1] == 2
    assert tracks_of(soxr.resample(scene.voices, RATE, 8000), tracks)[1].min() > 10


def test_the_band_above_8_khz_follows_the_voice():
    dry = soxr.resample(voices(1, 4), RATE, 48_000)[:, 0]
    treble = sosfilt(butter(6, 5000, "high", fs=48_000, output="sos"), dry)
    dry += 2 * treble * np.cos(2 * np.pi * np.arange(len(dry)) / 2.4)  # mirrored about 10 kHz
    audio = with_hiss(from_seat(dry, 20, PUCK, 0.15, 48_000))
    heard, kept = (
        np.abs(np.fft.rfft(each[:, 0]))[4 * 12_000 : 4 * 15_000] for each in (audio, whole(audio, 48_000))
    )
    assert 0.4 < np.linalg.norm(kept) / np.linalg.norm(heard) <= 1


@pytest.mark.parametrize(
    "name",
    [
        "the first channel dead",
        "a duplicated channel",
        "a burst of NaN and infinity",
        "DC offset and mains hum",
        "60 dB quieter",
        "the first channel dies midway",
    ],
)
def test_a_faulty_array_still_gives_everyone(name):
    tracks = whole(FAULTS[name](three().mixture))
    assert tracks.shape[1] == 3
    assert in_order(three(), tracks, SECOND_ROUND).min() > 6


def test_a_channel_of_noise_is_named_and_left_out(caplog):
    noise = 0.03 * np.random.default_rng(0).standard_normal(len(three().mixture))
    assert in_order(three(), whole(changed(three().mixture, slice(None), 0, noise)), SECOND_ROUND).min() > 8
    assert "1" in next(message for message in caplog.messages if "left out" in message)


@pytest.mark.parametrize("name", ["silence", "noise", "a short clip", "one signal twice"])
def test_too_little_gives_finite_output_and_a_warning(name, caplog):
    audio = {
        "silence": np.zeros((2 * RATE, 4)),
        "noise": with_hiss(np.zeros((3 * RATE, 4))),
        "a short clip": three().mixture[RATE // 8 :][: RATE // 2],
        "one signal twice": three().mixture[: 6 * RATE, [0, 0]],
    }[name]
    tracks = whole(audio)
    assert tracks.shape == (len(audio), 1)
    assert np.isfinite(tracks).all()
    assert any(record.levelname == "WARNING" for record in caplog.records)
    if name == "one signal twice":
        assert tracks.std() > 0.5 * audio.std(), "the speech still comes out"


def test_abrupt_changes_make_no_burst(caplog):
    for name, audio in abrupt_changes(three().mixture).items():
        assert burst(audio, streamed(audio)) < 2, name
    assert not [record for record in caplog.records if record.event.kind == "burst"]


def test_a_saved_model_knows_everyone_at_once(tmp_path):
    scene, path = three(), tmp_path / "model.npz"
    with rtbss.Stream(RATE, 4, preset="conversation") as stream:
        stream.process(scene.mixture[: 8 * RATE])
        stream.save_model(path)
    last_turn = slice(round(13.5 * RATE), None)
    for freeze in (False, True):
        tracks = streamed(scene.mixture[last_turn], model=path, params={"conversation.freeze": freeze})
        assert tracks_of(scene.voices[last_turn, 2:], tracks[:, 2:3])[1][0] > 10
    with pytest.raises(rtbss.Error, match=r"3 talkers|sources"):
        rtbss.Stream(RATE, 4, preset="conversation", sources=2, model=path)


def test_relearn_forgets_the_seats():
    audio = three().mixture
    with rtbss.Stream(RATE, 4, preset="conversation") as stream:
        stream.process(audio[: 5 * RATE])
        stream.set("conversation.relearn", 1)
        stream.process(np.zeros((RATE, 4), np.float32))
        assert count(stream.process(audio[6 * RATE : 7 * RATE])) == 1
        assert stream.readings()["conversation.sources"].values == 1


@pytest.mark.parametrize("flags", [[], ["--live"]], ids=["file", "live"])
def test_the_command_writes_a_track_and_the_turns_of_each_person(cli, tmp_path, flags):
    soundfile.write(tmp_path / "in.wav", three().mixture, RATE, "FLOAT")
    done = cli("separate", tmp_path / "in.wav", "-o", tmp_path / "out", "--preset", "conversation", *flags)
    assert done.returncode == 0
    assert len(list((tmp_path / "out").glob("source*"))) == 3
    assert not json.loads((tmp_path / "out" / "session.json").read_text())["events"]
    rows = [line.split() for line in (tmp_path / "out" / "activity.rttm").read_text().splitlines()]
    time, names = np.arange(1550) / 100, sorted({row[7] for row in rows})
    claimed = np.zeros((1550, 3), bool)
    for row in rows:
        claimed[:, names.index(row[7])] |= (time >= float(row[3])) & (time < float(row[3]) + float(row[4]))
    levels = three().voices.reshape(1550, 160, 3).std(axis=1)
    known = time[:, None] > (8 if flags else 0)  # live, a first word comes before its talker has a seat
    assert claimed[(levels > levels.max() / 10) & known].mean() > 0.97
    assert claimed[levels == 0].mean() < 0.06


@pytest.mark.parametrize(
    ("name", "people"),
    [
        ("field/av16.3/one-person-moving", 1),
        ("field/cmu/one-person-and-fans", 1),
        ("field/xmos/two-talkers-1cm", 2),
        ("field/xmos/two-talkers-6cm", 2),
        ("recorded/noisy-2/mixture", 2),
        ("recorded/noisy-3/mixture", 3),
    ],
)
def test_it_counts_the_people_in_real_recordings(corpus, name, people):
    assert count(streamed(read(corpus / f"{name}.flac", RATE))) == people

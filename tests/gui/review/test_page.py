"""Reviewing a recording in the window: what it shows, what it plays, and what it hands over."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt

from benchmarks.virtual_audio import SPEAKER_RATE
from tests.gui.user import RATE
from tests.support import read


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "review.json"}


def test_it_shows_each_track_where_it_sounds_and_zooms(launch, recording):
    user = launch()
    user.drop(recording / "source-2.wav")  # a track opens its recording, and is not split in two
    page = user.window.review
    user.wait(lambda: page.overview.is_done)
    page.show_figures()

    def sounding(track):
        image = user.find(f"Track {track} waveform").grab().toImage()
        silence = image.pixelColor(image.width() // 6, 0)
        return [
            image.pixelColor(image.width() * k // 6 + 9, image.height() // 4) != silence for k in (1, 3, 5)
        ]

    assert [sounding(track) for track in (1, 2, 3)] == np.eye(3, dtype=bool).tolist()
    assert [each.note.text().partition(" · ")[0] for each in page.rows[:2]] == ["Active 0:02 (33%)"] * 2
    assert "0.50 s are missing from the tracks (unplugged)" in page.events.item(1).text()
    page.events.setCurrentRow(1)
    assert page.player.position == 5.5 * RATE
    user.qtbot.mouseClick(page.ruler, Qt.MouseButton.LeftButton, pos=QPoint(page.ruler.width() // 2, 5))
    assert page.span.playhead == pytest.approx(3, abs=0.02)
    user.press("+")
    user.press("+")
    assert [sounding(track) for track in (1, 2)] == [[False] * 3, [True] * 3]

    user.click("Offer")  # of the diagnosis
    assert user.find("Situation").currentText() == "Crowd"


def test_names_and_merges_are_exported_and_kept_with_that_recording_alone(launch, recording, tmp_path):
    before, other = contents(recording), shutil.copytree(recording, tmp_path / "other")
    user = launch(paths=[recording])
    user.type("Track 1 name", "Ann & <b>")
    user.type("Track 2 name", "../mo 1")
    user.merge(3, "Ann")
    user.click("Mute Track 2")
    user.export(out := tmp_path / "out")

    assert sorted(contents(out)) == ["Ann & _b_.wav", "_mo 1.wav", "activity.rttm", "labels.txt", "mix.wav"]
    one, two, three = (read(recording / f"source-{k}.wav") for k in (1, 2, 3))
    np.testing.assert_array_equal(read(out / "Ann & _b_.wav"), one + three)
    np.testing.assert_array_equal(read(out / "_mo 1.wav"), two)
    np.testing.assert_array_equal(read(out / "mix.wav"), one + three)
    labels = "0.000\t2.000\tAnn & <b>\n2.000\t4.000\t../mo 1\n4.000\t5.500\tAnn & <b>\n"
    assert (out / "labels.txt").read_text() == labels
    assert contents(recording) == before

    user.drop(other)
    assert [person.name for person in user.take.people] == ["Source 1", "Source 2", "Source 3"]
    user.window.close()
    user = launch()
    user.click("take")  # among the recent ones
    assert [person.name for person in user.take.people] == ["Ann & <b>", "../mo 1"]
    user.merge(1, "Take apart")
    assert len(user.window.review.rows) == 3


def test_it_plays_loops_solos_and_switches_to_the_raw_sound(virtual_audio, launch, recording):
    speakers = virtual_audio(2, RATE).listen()
    user = launch(paths=[recording])
    page = user.window.review

    def hears(*wanted):
        """The levels at 500 Hz, 2 kHz and 3 kHz."""

        def levels():
            latest = np.pad(speakers.heard(), (SPEAKER_RATE, 0))[-SPEAKER_RATE // 25 :]
            return np.abs(np.fft.rfft(latest))[[20, 80, 120]] * 2 / len(latest) / np.sqrt(0.5)

        user.wait(lambda: np.allclose(levels(), wanted, atol=0.01))

    lane, left = user.find("Track 2 waveform"), Qt.MouseButton.LeftButton
    start, end = (QPoint(round(lane.width() * seconds / 6), 9) for seconds in (2.5, 3))
    user.qtbot.mousePress(lane, left, pos=start)
    user.qtbot.mouseMove(lane, end)
    user.qtbot.mouseRelease(lane, left, pos=end)
    user.press("2")
    user.press(Qt.Key.Key_Space)
    hears(0, 0.2, 0)
    places = []
    user.wait(lambda: places.append(page.player.position) or (np.diff(places) < 0).sum() >= 2)
    assert min(places) > 2.49 * RATE and max(places) < 3.01 * RATE
    user.press("m")
    hears(0, 0, 0.1)
    user.press("m")
    user.press(Qt.Key.Key_Space)
    hears(0, 0, 0)
    user.press("2")
    user.press("1")
    user.press(Qt.Key.Key_Home)
    user.press("o")
    user.press(Qt.Key.Key_Space)
    hears(0.2, 0, 0)
    user.press("o")
    page.seek(5.7)
    user.wait(lambda: not page.player.is_playing)
    assert page.player.position == 6 * RATE


def test_a_recording_of_the_first_release_opens_whole(launch, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "released" / "recording-1", tmp_path / "old")
    user = launch(paths=[folder])
    user.export(tmp_path / "out")
    assert user.take.problems == [] and user.take.raw is not None
    np.testing.assert_array_equal(read(tmp_path / "out" / "Source 2.wav"), read(folder / "source-2.wav"))


def test_a_half_written_folder_opens_as_far_as_it_goes_and_says_what_is_wrong(launch, recording, tmp_path):
    session = json.loads((recording / "session.json").read_text())
    (recording / "session.json").write_text(json.dumps(session | {"complete": False}))
    (recording / "source-1.wav").write_bytes(b"RIFF")
    (recording / "source-3.wav").write_bytes((recording / "source-3.wav").read_bytes()[: -4 * RATE])
    (recording / "labels.txt").write_text("2.0\t4.0\tsource-2\n4.0\t")
    before = contents(recording)
    user = launch(paths=[recording])
    for words in ("was not finished", "source-1.wav is damaged", "source-3.wav ends 1 s early"):
        user.is_told(words)
    user.export(tmp_path / "out")
    np.testing.assert_array_equal(read(tmp_path / "out" / "Source 2.wav"), read(recording / "source-2.wav"))
    assert contents(recording) == before

    user.drop(tmp_path / "out")
    user.is_told("holds no recording")
    assert user.take.folder == recording
    notes = [each.note.text() for each in user.window.review.rows]
    assert notes[::2] == ["Its file is missing or damaged", "Its file ends at 0:05"]
    user.click("Home")
    assert not any("was not finished" in message.text for message in user.window.banner.waiting)


def test_names_that_no_file_can_have_are_shown_as_typed_and_exported_apart(launch, recording, tmp_path):
    for k in (4, 5, 6):
        shutil.copy(recording / "source-1.wav", recording / f"source-{k}.wav")
    user = launch(paths=[recording])
    names = ["Sam", "sam", "CON", 'a\\b/"c"', "mix", "<img src=x>"]
    for track, name in enumerate(names, 1):
        user.type(f"Track {track} name", name)
    user.drop(recording / "review.json")
    assert [each.name.text() for each in user.window.review.rows] == names
    user.export(out := tmp_path / "out")
    files = ["Sam", "sam 2", "_CON", "a_b__c_", "mix 2", "_img src=x_"]
    for k, file in enumerate(files, 1):
        np.testing.assert_array_equal(read(out / f"{file}.wav"), read(recording / f"source-{k}.wav"))
    speakers = [line.split()[7] for line in (out / "activity.rttm").read_text().splitlines()]
    assert speakers == ["Sam", "sam_2", "CON"]


def test_eight_tracks_fit_a_small_screen_and_the_ruler_stays_over_more(launch, recording):
    for k in range(4, 9):
        shutil.copy(recording / "source-1.wav", recording / f"source-{k}.wav")
    user = launch(paths=[recording])
    window, last = user.window, user.find("Track 8 waveform")

    def edges(widget):
        return widget.mapTo(window, QPoint()).x(), widget.width()

    window.resize(1280, 720)
    user.wait(lambda: last.visibleRegion().boundingRect() == last.rect())
    assert window.height() == 720
    window.resize(1280, 500)
    user.wait(lambda: last.visibleRegion().isEmpty() and edges(window.review.ruler) == edges(last))

"""Whole jobs in the window, through the real engine."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt

from rtbss.demo import MICROPHONES, SEATS, meeting_scene
from rtbss.frontend import load_array
from tests.gui.user import RATE
from tests.rigs import podcast
from tests.support import read, require, session_of


def test_three_people_are_recorded_reviewed_named_and_exported(virtual_audio, launch, tmp_path):
    array = virtual_audio(4, RATE)
    (profile := tmp_path / "square.toml").write_text(f"positions = {MICROPHONES.tolist()}")
    user = launch(array=load_array(profile))
    assert user.find("Conversation").isChecked() and user.window.state.view is None
    user.choose("Microphone", "pulse")
    user.click("Start live")
    user.click("Record")
    array.play(meeting_scene().mixture[: 15 * RATE])
    room = user.window.room
    user.wait(lambda: len(room.talkers) == 3 and room.talkers[2].is_active)
    errors = [talker.degrees for talker in room.talkers] - np.degrees(np.arctan2(SEATS[:, 1], SEATS[:, 0]))
    assert np.abs((errors + 180) % 360 - 180).max() < 15
    user.wait(lambda: user.window.tracks.sources[2].talk_seconds > 2.5)
    user.click("Record")
    user.click("Offer")

    assert not user.window.state.running and len(user.take.people) == 3
    for track, name in enumerate(names := ["Ann", "Bo", "Cy"], 1):
        user.type(f"Track {track} name", name)
    user.export(out := tmp_path / "out")
    tracks = np.hstack([read(out / f"{name}.wav") for name in names])
    np.testing.assert_array_equal(
        tracks, np.hstack([read(user.folder / f"source-{k}.wav") for k in (1, 2, 3)])
    )
    np.testing.assert_allclose(read(out / "mix.wav")[:, 0], tracks.sum(axis=1), atol=1e-6)
    start = read(user.folder / "input.wav")[:, 0].nonzero()[0][0]
    turns = [line.split("\t") for line in (out / "labels.txt").read_text().splitlines()]
    for track, (first, last) in enumerate([(2.5, 4.5), (7.5, 9.5), (11.3, 15)]):
        powers = tracks[start + round(first * RATE) : start + round(last * RATE)].var(axis=0)
        assert powers[track] > 10 * np.delete(powers, track).max()
        inside = [
            name for a, b, name in turns if first < float(b) - start / RATE and float(a) - start / RATE < last
        ]
        assert set(inside) == {names[track]}


def test_a_dropped_podcast_gives_the_tracks_of_the_command_and_can_be_done_again(
    launch, sound_file, cli, tmp_path
):
    files = [
        sound_file(channel, f"mic {k}.wav").name for k, channel in zip((9, 10), podcast()[0].T, strict=True)
    ]
    user = launch()
    user.drop(*reversed(files))
    user.submit("Separate")
    assert cli("separate", *files, "--mics", "-o", tmp_path / "command").returncode == 0
    user.finish_task()
    first = user.take.folder
    user.wait(lambda: user.find("Raw sound").isEnabled())
    np.testing.assert_array_equal(user.take.raw.read(0, RATE), podcast()[0][:RATE].astype(np.float32))
    user.export(tmp_path / "out")

    user.click("Separate again…")
    user.choose("Situation", "No separation")
    user.submit("Separate")
    user.finish_task()
    assert user.take.folder != first and session_of(user.take.folder)["preset"] == "thru"
    assert session_of(first)["preset"] == "bleed"
    for k in (1, 2):
        wanted = read(tmp_path / "command" / f"source-{k}.wav")
        np.testing.assert_array_equal(read(tmp_path / "out" / f"mic {8 + k}.wav"), wanted)
        np.testing.assert_array_equal(read(first / f"source-{k}.wav"), wanted)


def test_a_video_with_an_audio_track_for_each_person_offers_to_use_them_all(launch, sound_file, tmp_path):
    require(shutil.which("ffmpeg"), "needs ffmpeg")
    sound = podcast()[0][: 4 * RATE].astype(np.float32)
    for channel, name in enumerate(("a.wav", "b.wav")):
        sound_file(sound[:, channel], name)
    command = "-f lavfi -i color=s=16x16:r=1:d=4 -i a.wav -i b.wav -map 0 -map 1 -map 2 -c:v mpeg4 -c:a copy"
    subprocess.run(["ffmpeg", "-v", "error", *command.split(), "talk.mkv"], cwd=tmp_path, check=True)
    user = launch()
    user.drop(tmp_path / "talk.mkv")
    user.choose("Situation", "No separation")
    user.submit("Separate")
    user.finish_task()
    user.wait(lambda: user.find("Raw sound").isEnabled())
    np.testing.assert_array_equal(user.take.raw.read(0, len(sound)), sound[:, :1])
    np.testing.assert_array_equal(read(user.take.folder / "source-1.wav"), sound[:, :1])
    assert user.find("Offer").text() == "Use all tracks…" and "--" not in user.window.banner.text.text()
    user.click("Offer")
    user.click("More settings")
    assert user.find("Audio tracks").text() == "all" and user.find("Channels to use").text() == ""


def test_on_a_full_disk_a_separation_keeps_what_it_wrote_and_an_export_leaves_nothing(tones, tmp_path):
    (tmp_path / "disk").mkdir()
    privately = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=1m tmpfs disk"
    can_mount = shutil.which("unshare") and not subprocess.run([*privately, mount], cwd=tmp_path).returncode
    require(can_mount, "needs a Linux that lets users mount a file system in a namespace of their own")
    script = "from tests.gui.review.full_disk import main; main()"  # with -m, the worker would import Qt too
    paths = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
    result = subprocess.run(
        [*privately, f'{mount}; "$0" -c "$1"', sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout)
    assert "No space left" in seen["separation"] and "was not finished" in seen["problems"][0]
    assert seen["seconds"] > 1 and seen["inputs"] == ["tones.wav"]
    assert (
        "Cannot export" in seen["export"] and "No space left" in seen["export"] and seen["disk"] == ["take"]
    )
    kept = read(tones.name)[: round(seen["seconds"] * RATE), :1]
    np.testing.assert_array_equal(read(tmp_path / "elsewhere" / "Source 1.wav"), kept)


def test_cancel_ends_a_separation_that_is_writing_and_leaves_nothing(launch, tones, tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import time\n"
        "from rtbss.plugin import Plugin\n"
        "class Stuck(Plugin):\n"
        "    def process(self, block): return block\n"
        "    def render(self, recording):\n"
        "        yield recording[: len(recording) // 2]\n"
        "        time.sleep(600)\n"
    )
    (preset := tmp_path / "stuck.toml").write_text('[[chain]]\nplugin = "./stuck.py"')
    others = multiprocessing.active_children()
    user = launch(preset=preset, paths=[tmp_path / "tones.wav"])
    user.submit("Separate")
    user.wait(lambda: user.find("Progress").value() >= 40)
    assert (tmp_path / "recordings" / "tones" / "source-1.wav").exists()
    user.press("q", Qt.KeyboardModifier.ControlModifier)
    user.submit("Keep working")
    user.click("Cancel")
    user.is_told("is cancelled")
    assert not any((tmp_path / "recordings").iterdir()) and multiprocessing.active_children() == others
    assert len(read(tones.name)) == 120 * RATE


def test_a_file_that_is_refused_is_explained_and_a_used_folder_is_not_taken(launch, tmp_path):
    (bad := tmp_path / "notes.wav").write_text("not sound")
    user = launch(paths=[bad])
    user.fill("New folder", tmp_path)
    user.click("Separate")
    assert "exists" in user.find("Separate").parent().refusal.text()
    user.fill("New folder", tmp_path / "new")
    user.submit("Separate")
    user.is_told("Cannot read")
    user.click("Offer")
    assert user.find("New folder").text() == str(tmp_path / "new") and not (tmp_path / "new").exists()

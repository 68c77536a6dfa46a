import json
from contextlib import closing

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from rtbss.gui.model.remedies import usable_remedy
from rtbss.gui.model.review.export import Export, distinct, file_name, write_export
from rtbss.gui.model.review.overview import Overview
from rtbss.gui.model.review.take import Take
from rtbss.gui.model.review.tasks import Exporting
from rtbss.gui.model.wording import for_window

from rtbss.io.read.pcm import RAW_ADVICE
from tests.support import read, wait_until


@given(st.lists(st.text() | st.sampled_from(["mix", "MIX", "..", "NUL.x", "a", "A", "a 2", "-r", "é" * 300])))
def test_any_names_give_distinct_plain_files(names):
    files = distinct([file_name(name) for name in names], taken=["mix"])
    assert len({name.casefold() for name in files} - {"mix"}) == len(names)
    for name in files:
        assert not set(name) & set('/\\:\0\n"*?<>|') and name[0] not in ".-" and len(name.encode()) < 200
        assert name.partition(".")[0].upper() != "NUL"


@pytest.mark.parametrize(
    "content", ["", "[]", '{"sources": [5, {"file": "/etc/passwd"}], "gaps": [{"frame": "x"}], "events": 3}']
)
def test_a_damaged_session_file_costs_no_sound(recording, content):
    (recording / "session.json").write_text(content)
    with closing(Take(recording)) as take:
        assert take.problems and [person.talk_seconds for person in take.people] == [2, 2, 1.5]
        np.testing.assert_array_equal(take.read(1, 0, take.frames), read(recording / "source-2.wav")[:, 0])


def test_two_sources_of_one_name_keep_their_own_turns(recording):
    session = json.loads((recording / "session.json").read_text())
    session["sources"][0]["name"] = session["sources"][1]["name"] = "Sam"
    (recording / "session.json").write_text(json.dumps(session))
    (recording / "labels.txt").write_text("0\t2\tSam\n2\t4\tSam\n")
    with closing(Take(recording)) as take:
        assert [person.turns.tolist() for person in take.people] == [[[0, 2]], [[2, 4]], []]


def test_notes_of_format_1_open_but_not_for_a_recording_that_overwrote_the_folder(recording):
    notes = {"format": 1, "recording": "8e1996091ca4259a", "names": {"2": "Bo"}, "merged": {"3": 2}}
    notes |= {"inputs": [], "tracks": [1, 3], "raw": "s16le,4,16000", "aligned": True}
    (recording / "review.json").write_text(json.dumps(notes))
    with closing(Take(recording)) as take:
        assert [(person.name, person.sources) for person in take.people] == [
            ("Source 1", (0,)),
            ("Bo", (1, 2)),
        ]
        take.rename(take.people[1], "Bo")
    assert json.loads((recording / "review.json").read_text()) == notes
    session = json.loads((recording / "session.json").read_text())
    (recording / "session.json").write_text(json.dumps(session | {"input": "another.wav"}))
    with closing(Take(recording)) as take:
        assert [person.name for person in take.people] == ["Source 1", "Source 2", "Source 3"]


def test_a_flac_that_is_cut_short_is_drawn_as_far_as_it_goes(recording):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 40 * 16_000)
    soundfile.write(flac := recording / "source-4.flac", noise, 16_000)
    flac.write_bytes(flac.read_bytes()[: flac.stat().st_size // 2])
    with closing(overview := Overview(take := Take(recording))):
        wait_until(lambda: overview.is_done)
        assert overview.peaks([3], 0, 40, 4)[[0, 3]] == pytest.approx([0.5, 0], abs=0.02)
        assert any("source-4.flac is damaged" in problem for problem in take.problems)


@pytest.mark.parametrize("is_cut", [True, False])
def test_a_damaged_flac_costs_an_export_only_what_cannot_be_read(recording, tmp_path, is_cut):
    soundfile.write(
        flac := recording / "source-4.flac", np.random.default_rng(0).uniform(-0.5, 0.5, 96_000), 16_000
    )
    whole, data = read(flac), flac.read_bytes()
    half = len(data) // 2
    flac.write_bytes(data[:half] if is_cut else data[:half] + bytes(100) + data[half + 100 :])
    with closing(Take(recording)) as take:
        task = Exporting(take, Export(tmp_path / "out", [1] * 4))
        task.wait()
    assert task.error is None and "source-4.flac is damaged" in task.problems[0]
    exported = read(tmp_path / "out" / "Source 4.wav")
    np.testing.assert_array_equal(exported[:40_000], whole[:40_000])
    np.testing.assert_array_equal(exported[56_000:], whole[56_000:] * (not is_cut))
    np.testing.assert_array_equal(read(tmp_path / "out" / "Source 2.wav"), read(recording / "source-2.wav"))


def test_a_long_recording_ends_up_drawn_exactly(recording):
    click = np.zeros(400 * 16_000, np.float32)
    click[123 * 16_000 + 4321] = 0.5
    soundfile.write(recording / "source-4.wav", click, 16_000)
    with closing(overview := Overview(Take(recording))):
        wait_until(lambda: overview.is_done)
        assert np.flatnonzero(overview.peaks([3], 0, 400, 400)).tolist() == [123]


def test_an_export_that_is_cancelled_leaves_nothing(recording, tmp_path):
    with closing(Take(recording)) as take:
        steps = write_export(take, take.people, Export(tmp_path / "out", [1, 1, 1]))
        assert 0 < next(steps) < 1
        steps.close()
    assert list(tmp_path.iterdir()) == [recording]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Pick one, as with --channels 1.", "Pick one, as with Channels set to 1."),
        ("So start `rtbss gui` with --late 2=20.", "So set Late channels to 2=20 in Setup or More settings."),
        ("Choose from: 'a'. See `rtbss devices`.", "Choose from: 'a'."),
        ("Output 2 is poor. Use the preset 'sos'.", 'Source 2 is poor. Use the preset "Desk mix".'),
        ("The preset room.toml is bad.", "The preset room.toml is bad."),
        (f"It holds no audio. {RAW_ADVICE}", "It holds no audio."),
        ("Cannot read /a/--sources 2.wav.", "Cannot read /a/--sources 2.wav."),
    ],
)
def test_messages_name_controls_and_not_flags(text, shown):
    assert for_window(text) == shown


@pytest.mark.parametrize(
    ("remedy", "text", "usable"),
    [
        ({}, "Change the preset now: start `rtbss gui` with --preset bleed.", {"preset": "bleed"}),
        ({"sources": 3, "late": {"2": 20}}, "Or use the preset bleed.", {"sources": 3, "late": {2: 20}}),
        ({"preset": "./own.toml", "sources": -1, "late": {"x": 1}, "record": "/"}, "", {}),
    ],
)
def test_a_remedy_holds_only_what_the_window_may_change(remedy, text, usable):
    assert usable_remedy(remedy, text, ["bleed"]) == usable

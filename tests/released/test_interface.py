"""What programs were written against. A later version may add to interface-1.json, and take nothing away."""

import json
from pathlib import Path

import rtbss
from tests.released import interface

RELEASED = json.loads((Path(__file__).parent / "interface-1.json").read_text())


def test_the_python_signatures_stand():
    changes = interface.missing(RELEASED["python"], interface.python_interface())
    # None is the preset's number, and 2 for every preset of that release.
    assert [change.partition(": ")[2] for change in changes] == [
        f"[{position}, '2'] became [{position}, 'None']" for position in (3, 2, 4)
    ]
    assert all(change.partition(":")[0].endswith("/sources") for change in changes)
    assert rtbss.Stream(16_000, 4).outputs == 2


def test_the_flags_stand():
    assert interface.missing(RELEASED["flags"], interface.flags()) == []


def test_the_parameters_stand(cli):
    assert interface.missing(RELEASED["parameters"], interface.parameters(cli)) == []


def test_the_json_keys_stand(virtual_audio, cli):
    virtual_audio()
    assert interface.missing(RELEASED["json"], interface.printed_keys(cli)) == []


def test_a_loss_would_be_noticed():
    released = {"live": {"--rate": True, "--overwrite": False}}
    assert len(interface.missing(released, {"live": {"--rate": False, "--new": True}})) == 2

"""What programs were written against. A later version may add to interface-1.json, and take nothing away."""

import json
from pathlib import Path

from tests.released import interface

RELEASED = json.loads((Path(__file__).parent / "interface-1.json").read_text())


def test_the_python_signatures_stand():
    assert interface.missing(RELEASED["python"], interface.python_interface()) == []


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

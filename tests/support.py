"""Plain functions that tests share."""

import json
import os
import sys
import time

import pytest
import soundfile

RTBSS = [sys.executable, "-m", "rtbss"]


def require(condition, reason):
    """Skip a test that lacks something here. In CI, which has everything, it fails instead."""
    if not condition:
        (pytest.fail if os.environ.get("RTBSS_REQUIRE_ALL") else pytest.skip)(reason)


def wait_until(condition, seconds=60):
    """The first true value of `condition()`. The limit only ends a test that has already failed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0]


def session_of(folder):
    path = folder / "session.json"
    return json.loads(path.read_text()) if path.exists() else {"frames": 0, "gaps": []}

"""A first run says that it compiles, and a run with nowhere to keep the result still works."""

import os
import subprocess
import sys

PROGRAM = """
import logging
from rtbss.dsp.compiled import kernel

logging.basicConfig(level=logging.INFO)

@kernel("i8(i8)")
def double(x):
    return 2 * x

print(double(21))
"""


def run(folder, **environment):
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | environment
    result = subprocess.run([sys.executable, folder / "program.py"], capture_output=True, text=True, env=env)
    assert result.stdout == "42\n"
    return result.stderr


def test_compiling_is_announced_only_when_it_happens(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    assert "only once" in run(tmp_path)
    assert not run(tmp_path)


def test_it_works_with_no_folder_to_write_to(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (blocked := tmp_path / "__pycache__").touch()  # a file, where folders are wanted
    assert "NUMBA_CACHE_DIR" in run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))

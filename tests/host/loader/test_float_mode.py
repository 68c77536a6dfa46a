import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support import require

PROGRAM = """
import sys
import numpy, rtbss
rtbss.separate(numpy.zeros((1600, 1)), 16000, preset=sys.argv[1])
print(sys.float_info.min / 2 > 0)
"""


@pytest.mark.parametrize("effect", ["ladspa:ZamComp-ladspa", "vst3:ZamComp"])
def test_an_effect_built_with_fast_math_leaves_the_callers_subnormal_numbers(effect, tmp_path):
    require(
        find_spec("pedalboard") and Path("/usr/lib/vst3/ZamComp.vst3").exists(),
        "needs the vst3 extra and zam-plugins",
    )
    (preset := tmp_path / "effect.toml").write_text(f'format = 1\n[[chain]]\nplugin = "{effect}"\n')
    # A library sets the mode only when it is first loaded, so this takes a new process.
    result = subprocess.run([sys.executable, "-c", PROGRAM, preset], capture_output=True, text=True)
    assert result.stdout.split()[-1:] == ["True"], result.stderr

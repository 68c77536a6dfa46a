"""Model files that are not what they claim."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtbss

SOUND = Path(__file__).parents[2] / "released" / "room-1.npz"


def load(path):
    rtbss.Stream(8000, 2, "room", model=path).close()


class Touch:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_in_a_model_is_refused_and_never_run(tmp_path):
    trace, path = tmp_path / "ran", tmp_path / "model.npz"
    np.savez(path, **np.load(SOUND), extra=np.array([Touch(trace)], object))
    with pytest.raises(rtbss.Error, match="not a whole rtbss model"):
        load(path)
    assert not trace.exists()
    np.load(path, allow_pickle=True)["extra"]
    assert trace.exists()


@pytest.mark.parametrize("shape", [(1 << 28,), (1 << 40,), (1 << 62, 1 << 62)])
def test_an_array_that_lies_about_its_size_is_refused(tmp_path, shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "model.npz", "w") as archive:
        archive.writestr("format.npy", header.getvalue())
    with pytest.raises(rtbss.Error, match="not a whole rtbss model"):
        load(tmp_path / "model.npz")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "model.npz", **dict(np.load(SOUND)) | {"format": 2})
    with pytest.raises(rtbss.Error, match="Upgrade rtbss"):
        load(tmp_path / "model.npz")


@given(st.integers(-900, 400), st.binary(min_size=1, max_size=4))
def test_damage_to_the_archives_tables_is_harmless_or_named(tmp_path_factory, offset, junk):
    data, path = bytearray(SOUND.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.npz"
    data[offset : offset + len(junk)] = junk
    path.write_bytes(data)
    try:
        load(path)
    except rtbss.Error as error:
        assert "model" in str(error)

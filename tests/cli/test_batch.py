"""`rtbss separate` over many files: in processes, after interruptions, and on a cluster."""

import os
import shutil
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtbss.cli import batch
from tests.manual import ROOT, example, shell
from tests.support import read, require, session_of, wait_until

RATE = 16_000
THRU = ("--preset", "thru")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
needs_fifos = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


@pytest.fixture
def files(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    Path("recordings").mkdir()
    paths = [Path("recordings", f"{day}.wav") for day in ("monday", "tuesday", "wednesday")]
    for second, path in enumerate(paths):
        soundfile.write(path, scene.mixture[second * RATE :][:RATE, :2], RATE, "FLOAT")
    return paths


@pytest.fixture
def in_threads(monkeypatch):
    """Another real executor, which saves starting processes where they are not the subject."""
    monkeypatch.setattr(batch, "local_workers", ThreadPoolExecutor)


def is_copy(folder, path):
    return np.array_equal(np.hstack([read(Path(folder, f"source-{k}.wav")) for k in (1, 2)]), read(path))


def stamps(folder="out"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*/*")}


def opened_for_writing(fifo):
    """Succeeds only while a reader has it open."""
    with suppress(OSError):
        return os.open(fifo, os.O_WRONLY | os.O_NONBLOCK)


def test_the_manuals_commands_separate_every_file_and_then_have_nothing_to_do(files):
    shell(example("batches.md", "-o separated\n"), ".")
    assert [session_of(Path("separated", path.stem))["complete"] for path in files] == [True] * 3
    before = stamps("separated")
    assert "3 were done already" in shell(example("batches.md", "--jobs 1"), ".").stderr
    assert stamps("separated") == before


def test_bad_files_are_reported_at_the_end_and_stop_no_other(cli, files, in_threads):
    Path("notes.wav").write_text("not audio")
    result = cli("separate", "notes.wav", files[0], "missing.wav", files[1], "-o", "out", *THRU)
    assert result.returncode == 2
    summary = result.stderr.split("2 of 4 files failed:")[1]
    assert "notes.wav: Cannot read" in summary
    assert "No such file" in summary
    assert all(is_copy(Path("out", path.stem), path) for path in files[:2])


def test_files_of_one_name_get_folders_of_their_own(cli, files, in_threads):
    twin = shutil.copy(files[1], "Monday.wav")
    assert cli("separate", files[0], twin, "-o", "out", *THRU).returncode == 0
    assert is_copy("out/monday", files[0])
    assert is_copy("out/Monday-2", twin)


def test_only_unfinished_and_damaged_folders_are_done_again(cli, files, in_threads):
    cli("separate", *files, "-o", "out", *THRU)
    session = Path("out/tuesday/session.json")
    session.write_text(session.read_text().replace('"complete": true', '"complete": false'))
    Path("out/tuesday/source-1.wav").write_bytes(b"cut short")
    Path("out/wednesday/source-2.wav").unlink()
    result = cli("separate", *files, "-o", "out", *THRU)
    assert result.returncode == 0
    assert "Separated 2 file(s), and 1 were done" in result.stderr
    assert all(is_copy(Path("out", path.stem), path) for path in files)


@pytest.mark.parametrize("change", ["file", "preset file", "--format 16", "--channels 2,1", "--live"])
def test_the_result_of_other_work_is_neither_skipped_nor_replaced_unasked(cli, files, in_threads, change):
    Path("mine.toml").write_text('[[chain]]\nplugin = "thru"\n')
    command = ["separate", *files[:2], "-o", "out", "--preset", "mine.toml"]
    cli(*command)
    before = stamps()
    if change == "file":
        soundfile.write(files[0], -read(files[0]), RATE, "FLOAT")
    elif change == "preset file":
        Path("mine.toml").write_text('[[chain]]\nplugin = "thru"\nid = "other"\n')
    else:
        command += change.split()
    result = cli(*command)
    assert result.returncode == 2
    assert "monday was made from another file or with other settings" in result.stderr
    assert stamps() == before
    assert "Separated 2 file(s)" in cli(*command, "--overwrite").stderr


def test_an_unfinished_recording_that_no_batch_made_is_kept(cli, files, in_threads):
    Path("out/monday").mkdir(parents=True)
    Path("out/monday/session.json").write_text('{"complete": false}')
    Path("out/monday/input.wav").write_bytes(b"precious")
    assert "already holds a recording" in cli("separate", *files, "-o", "out", *THRU).stderr
    assert Path("out/monday/input.wav").read_bytes() == b"precious"


@needs_fifos
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_workers_run_at_once_end_with_the_batch_and_it_resumes(cli, spawn, files, in_threads, how):
    os.mkfifo("stuck.wav")
    process = spawn("separate", "stuck.wav", *files, "-o", "out", "--jobs", 2, *THRU)
    with os.fdopen(wait_until(lambda: opened_for_writing("stuck.wav"))):
        wait_until(lambda: session_of(Path("out/wednesday")).get("complete"))
        process.send_signal(getattr(signal, how))
        assert b"Traceback" not in process.communicate(timeout=60)[1]  # the workers share that pipe
    assert process.returncode != 0
    Path("stuck.wav").unlink()
    shutil.copy(files[0], "stuck.wav")
    assert (
        "Separated 1 file(s), and 3 were" in cli("separate", "stuck.wav", *files, "-o", "out", *THRU).stderr
    )


def test_a_file_that_kills_its_worker_fails_alone(spawn, files):
    Path("startup").mkdir()
    Path("startup/sitecustomize.py").write_text(
        "import os, sys\n"
        "sys.addaudithook(lambda event, on: event == 'open' and 'monday.wav' in str(on[0]) and os._exit(9))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path("startup").absolute())}
    process = spawn("separate", *files, "-o", "out", "--jobs", 2, *THRU, env=environment)
    messages = process.communicate(timeout=300)[1].decode()
    assert process.returncode == 1
    assert "1 of 3 files failed" in messages
    assert f"The worker died on {files[0]}" in messages
    assert all(is_copy(Path("out", path.stem), path) for path in files[1:])


@pytest.fixture
def distributed():
    try:
        import distributed
    except ImportError:
        require(False, "needs the cluster extra")
    return distributed


def test_a_cluster_in_another_folder_gives_what_this_machine_gives(
    distributed, cli, files, in_threads, monkeypatch, tmp_path
):
    monkeypatch.chdir("recordings")
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as cluster:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("SCHEDULER", cluster.scheduler_address)
        shell(example("batches.md", "--scheduler"), tmp_path)
        assert cluster.scheduler.n_tasks == 3
        result = cli(
            "separate", *files, "gone.wav", "-o", "separated", "--scheduler", cluster.scheduler_address
        )
    assert result.returncode == 2
    assert "3 were done already" in result.stderr
    cli("separate", *files, "-o", "here", "--jobs", 1)
    for path in files:
        there, here = (read(Path(folder, path.stem, "source-1.wav")) for folder in ("separated", "here"))
        assert there.any()
        np.testing.assert_allclose(there, here, atol=1e-5)


def test_a_cluster_that_goes_away_ends_the_batch_in_words(distributed, spawn, files):
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        process = spawn(
            "separate", *files, "-o", "out", "--scheduler", cluster.scheduler_address, env=impatient
        )
        assert b"no workers yet" in process.stderr.readline()
        wait_until(lambda: len(cluster.scheduler.tasks) == 3)
    messages = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 1
    assert "The cluster has gone" in messages
    assert "Traceback" not in messages


def test_a_scheduler_that_does_not_answer_is_a_fault(distributed, cli, files):
    import dask

    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        result = cli(
            "separate", *files, "-o", "out", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        )
    assert result.returncode == 1
    assert "No Dask scheduler answers" in result.stderr
    assert "Write tcp://" in cli("separate", *files, "-o", "out", "--scheduler", "nonsense://").stderr


def test_without_dask_it_names_the_extra(cli, files, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("separate", *files, "-o", "out", "--scheduler", "nonsense://")
    assert result.returncode == 2
    assert "rtbss[cluster]" in result.stderr


def test_the_benchmark_runs():
    assert (
        "times as fast"
        in shell("python -m benchmarks.batch --files 2 --seconds 0.5 --preset thru", ROOT).stdout
    )

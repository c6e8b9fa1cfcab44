"""Ctrl-C through start.py, and output to a pipe that has an old code page."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.cli import main

#: It takes longer over Ctrl-C than the quarter of a second that subprocess would allow it.
SLOW_TO_STOP = """
import time
try:
    print("watching", flush=True)
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(1)
    print("written")
"""


@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes")
def test_ctrl_c_through_start_lets_the_command_finish(tmp_path):
    (tmp_path / "cracktip").symlink_to(sys.executable)
    script = (
        "import pathlib, signal, start, sys; start.install = lambda _: None;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "start.SCRIPTS = pathlib.Path(sys.argv[1]); start.main(sys.argv[2:])"
    )
    words = [sys.executable, "-c", script, tmp_path, "-c", SLOW_TO_STOP]
    root = Path(__file__).parents[1]
    with subprocess.Popen(words, cwd=root, stdout=subprocess.PIPE, start_new_session=True) as ran:
        assert ran.stdout.readline() == b"watching\n"
        os.killpg(ran.pid, signal.SIGINT)
        assert (ran.stdout.read(), ran.wait()) == (b"written\n", 0)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", "MPa sqrt m ± DeltaK é \\u88c2 \\udcff"),
        ("ascii", "MPa sqrt m +/- DeltaK \\xe9 \\u88c2 \\udcff"),
        ("utf-8", "MPa√m ± ΔK é 裂 \\udcff"),
    ],
)
def test_what_a_pipe_cannot_encode_is_spelled_out(monkeypatch, encoding, expected):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", pipe)
    with pytest.raises(SystemExit):
        main(["--version"])
    print("MPa√m ± ΔK é 裂 \udcff", flush=True)
    assert pipe.buffer.getvalue().decode(encoding).splitlines()[-1] == expected

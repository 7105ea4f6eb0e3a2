"""The tutorial's commands print what it says that they print."""

import re
import shlex
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def assert_shows(output, expected):
    """Spaces may differ, and `...` stands for anything."""
    pattern = ".*".join(map(re.escape, " ".join(expected.split()).split("...")))
    assert re.fullmatch(pattern, " ".join(output.split())), output


def test_the_commands(rig, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    sessions = "".join(re.findall(r"```console\n(.*?)```", PAGE, re.S))
    commands, node = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", sessions, re.M), None
    assert len(commands) == sessions.count("$ ") > 0
    for command, expected in commands:
        program, *words = shlex.split(command)
        if program == "ros2":  # the wheels have no such command, so the rig makes the call
            output = f"response: {rig.call(words[2])!r}"
        elif words[0] == "node":
            assert node is None or node.stop() == 0
            node = rig.start_node(*words[2:])
            output = node.output
        else:
            process = rig.dq_slam(*words)
            assert rig.finish(process) == 0
            output = process.output
        assert_shows(output, expected)
    assert (tmp_path / "solved.png").exists() and (tmp_path / "my_map/map.g2o").exists()


def test_the_python(rig):
    ((code, expected),) = re.findall(r"```python\n(.*?)```\s*```text\n(.*?)```", PAGE, re.S)
    process = rig.run(sys.executable, "-c", code)
    assert rig.finish(process) == 0
    assert_shows(process.output, expected)

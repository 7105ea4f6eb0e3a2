"""dq-slam solve and convert, as a user runs them."""

import json
import os
import pty
import re
import select
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

import dq_slam
from dq_slam.cli._main import main
from dq_slam.simulation import wander, with_false_closures

COMMAND = [sys.executable, "-m", "dq_slam.cli"]


@pytest.fixture(autouse=True)
def graph(tmp_path, monkeypatch):
    """graph.g2o, in the folder that the test runs in."""
    root = os.path.dirname(os.path.dirname(dq_slam.__file__))
    monkeypatch.setenv("PYTHONPATH", root + os.pathsep + os.environ.get("PYTHONPATH", ""))
    monkeypatch.chdir(tmp_path)
    dq_slam.save(wander(40, 10)[0], "graph.g2o")
    return dq_slam.load("graph.g2o")


def process(*arguments, **options):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, timeout=120, **options)


def test_solve_writes_all_it_is_asked_to_and_is_quiet_in_a_pipe(graph, tmp_path):
    done = process("solve", "graph.g2o", "-o", "out.g2o", "--report", "r.json", "--plot", "p.png")
    expected = dq_slam.solve(graph)
    assert done.returncode == 0 and b"\r" not in done.stderr and b"dq-slam" not in done.stderr
    assert done.stdout.startswith(b"40 poses, 49 edges, 3D\n")
    assert float(done.stdout.split()[-1]) == pytest.approx(expected.chi2, rel=1e-6)
    np.testing.assert_allclose(dq_slam.load("out.g2o")._vertices, expected.poses, atol=1e-9)
    assert json.loads((tmp_path / "r.json").read_text())["chi2"] == pytest.approx(expected.chi2)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_plain_solve_loads_nothing_heavy():
    code = "import sys; from dq_slam.cli._main import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "solve", "graph.g2o", "-o", "out.g2o"]
    modules = set(subprocess.check_output(command, text=True).split())
    assert "numpy" in modules and not modules & {"scipy", "matplotlib", "rclpy", "rosbags", "yaml"}


def test_standard_input_and_output(tmp_path):
    text = (tmp_path / "graph.g2o").read_bytes()
    done = process("solve", "-", "-o", "-", "--format", "tum", input=text)
    assert np.loadtxt(done.stdout.splitlines()).shape == (40, 8) and b"chi2" in done.stderr


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--robust", {"robust": True}),
        ("--method paper", {"method": "paper"}),
        ("--loss cauchy", {"loss": "cauchy"}),
        ("--no-refine", {"refine": False}),
        ("--threads 1 --memory-limit 1.5GiB", {"threads": 1, "memory_limit": 3 * 2**29}),
    ],
)
def test_flags_reach_the_solver(monkeypatch, flags, options):
    solve, solutions = dq_slam.solve, []
    monkeypatch.setattr(
        dq_slam, "solve", lambda *a, **k: solutions.append(solve(*a, **k)) or solutions[0]
    )
    assert main(["solve", "graph.g2o", *flags.split()]) == 0
    assert {name: getattr(solutions[0]._options, name) for name in options} == options


def test_a_false_closure_is_told_in_every_output(tmp_path, capsys):
    clean, truth = wander(200, 80)
    graph = with_false_closures(clean, truth, 0.01, seed=0)
    dq_slam.save(graph, "false.g2o")
    outputs = ["-o", "out.g2o", "--report", "r.json", "--plot", "p.svg"]
    assert main(["solve", "false.g2o", "--robust", *outputs]) == 0
    assert "rejected 1 of 280 edges" in capsys.readouterr().out
    [rejected] = json.loads((tmp_path / "r.json").read_text())["rejected"]
    assert rejected["index"] == len(dq_slam.load("out.g2o").source) == len(clean.source)
    assert "rejected (1)" in (tmp_path / "p.svg").read_text()


def test_conventions_in_and_out(graph, tmp_path):
    assert main(["convert", "graph.g2o", "radians.g2o", "--output-convention", "gtsam"]) == 0
    note, rest = (tmp_path / "radians.g2o").read_text().split("\n", 1)
    assert note.startswith("#")
    (tmp_path / "plain.g2o").write_text(rest)
    flags = ["--convention", "gtsam", "--output-convention", "g2o"]
    assert main(["convert", "plain.g2o", "back.g2o", *flags]) == 0
    assert np.array_equal(dq_slam.load("back.g2o").information, graph.information)
    assert dq_slam.load("plain.g2o").information[0, 5, 5] == graph.information[0, 5, 5] / 4


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_solves_as_the_file_it_was_made_from(graph, capsys, storage):
    pytest.importorskip("rosbags")
    assert main(["convert", "graph.g2o", "bag", "--format", storage]) == 0
    assert main(["solve", "bag", "-o", "out.tum"]) == 0
    chi2 = float(capsys.readouterr().out.split()[-1])
    assert chi2 == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-6)
    assert np.loadtxt("out.tum").shape == (40, 8)


def test_pieces_and_skipped_lines_are_told(tmp_path, capsys):
    (tmp_path / "two.g2o").write_text("EDGE2 0 1 1 0 0\nEDGE2 5 6 1 0 0\nPOINT 1\n")
    assert main(["solve", "two.g2o"]) == 0
    out, err = capsys.readouterr()
    assert "in 2 pieces" in out and "2 disconnected pieces" in err
    assert "dq-slam: warning: two.g2o: skipped 1 " in err


def test_a_bad_file_gives_one_line_and_keeps_the_old_output(tmp_path):
    (tmp_path / "bad.g2o").write_text("\nEDGE_SE2 0 1 nan 0 0 1 0 0 1 0 1\n")
    (tmp_path / "out.g2o").write_text("old")
    done = process("solve", "bad.g2o", "-o", "out.g2o", text=True)
    cause = "bad.g2o: line 2: EDGE_SE2: expected a finite number as field 3, got 'nan'"
    assert (done.returncode, done.stdout, done.stderr) == (1, "", f"dq-slam: error: {cause}\n")
    assert (tmp_path / "out.g2o").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve absent.g2o", "absent.g2o: No such file"),
        ("solve .", "a folder that holds no bag"),
        ("solve graph.g2o -o ./graph.g2o", "would replace the input"),
        ("convert graph.g2o graph.g2o", "would replace the input"),
        ("solve graph.g2o -o x --report x", "would replace another output"),
        ("solve graph.g2o -o x --report absent/r.json", "there is no folder"),
        ("solve graph.g2o -o .", "got a folder"),
        ("solve graph.g2o -o x --plot p.gif", r"end in \.png"),
    ],
)
def test_errors_come_before_anything_is_written(capsys, arguments, message):
    assert main(arguments.split()) == 1
    assert re.fullmatch(f"dq-slam: error: .*({message}).*\n", capsys.readouterr().err)
    assert os.listdir() == ["graph.g2o"]


@pytest.mark.parametrize(
    "arguments", ["", "slove", "solve", "solve g --threads 0", "solve g --memory-limit lots"]
)
def test_bad_usage(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert "usage: dq-slam" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["", "solve", "convert"])
def test_the_examples_in_the_help_run(tmp_path, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    examples = re.findall(r"(?m)^  dq-slam ((?:solve|convert) .*)", capsys.readouterr().out)
    assert len(examples) >= 2
    text = (tmp_path / "graph.g2o").read_bytes()
    ranges = " ".join(f"{2 + k // 30 % 2}" for k in range(181))
    scans = "".join(f"FLASER 181 {ranges} 0 0 0 0 0 0 {at} host 0\n" for at in (1, 2, 3)).encode()
    for example in examples:
        if "bag" in example:
            pytest.importorskip("rosbags")
        arguments = shlex.split(example)
        (tmp_path / arguments[1]).write_bytes(scans if ".clf" in example else text)
        assert main(arguments) == 0


def test_progress_shows_on_a_terminal_and_ctrl_c_leaves_no_traceback():
    """The command waits on its input for as long as the test needs."""
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "solve", "-"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        shown = b""
        while b"reading" not in shown and select.select([screen], [], [], 60)[0]:
            shown += os.read(screen, 4096)
        running.send_signal(signal.SIGINT)
        assert running.wait(60) == 130
    while select.select([screen], [], [], 0.2)[0]:
        shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert re.fullmatch(rb"(\r\033\[K +[0-9.]+ s  reading)+\r\033\[K", shown)


def test_a_public_graph_is_written_at_its_optimum(data_dir, optima, judge):
    for name in ("intel.g2o", "parking-garage.g2o"):
        assert main(["solve", str(data_dir / name), "-o", "out.g2o"]) == 0
        chi2 = judge.chi2(judge.read_graph(data_dir / name), judge.read_poses("out.g2o"))
        assert chi2 == pytest.approx(optima[name], rel=1e-3)


def test_trust_and_remove_name_edges_by_their_keys(tmp_path, capsys):
    graph, truth = wander(100, 30)
    dirty = with_false_closures(graph, truth, 0.03, 0)
    dq_slam.save(dirty, "dirty.g2o")
    ends = [str(dirty.target[-1]), str(dirty.source[-1])]
    reports = {}
    for flag in "--trust", "--remove":
        assert (
            main(
                ["solve", "dirty.g2o", "--robust", flag, *ends, "--report", "r.json", "-o", "o.g2o"]
            )
            == 0
        )
        reports[flag] = json.loads((tmp_path / "r.json").read_text())
    last = len(graph.source)
    assert [edge["index"] for edge in reports["--trust"]["trusted"]] == [last]
    assert last not in [edge["index"] for edge in reports["--trust"]["rejected"]]
    assert [edge["index"] for edge in reports["--remove"]["removed"]] == [last]
    assert reports["--remove"]["chi2"] == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-3)
    assert len(dq_slam.load("o.g2o").source) == last
    for keys, cause in (["0", "50"], "no edge joins '0' and '50'"), (["0", "x"], "the key 'x'"):
        assert main(["solve", "dirty.g2o", "--remove", *keys]) == 1
        assert cause in capsys.readouterr().err

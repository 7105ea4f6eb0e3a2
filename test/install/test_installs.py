"""An installed dq_slam works away from the checkout, by whichever way it was installed."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Two poses and two measurements, 1 m and 3 m: each is 1 m off at the optimum.
GRAPH = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 0 1 3 0 0 1 0 0 1 0 1\n"
WHERE = "import dq_slam.kernels._native as native; print(native.__file__)"
_THIS_ENVIRONMENT = ("PYTHONPATH", "LD_LIBRARY_PATH", "VIRTUAL_ENV", "AMENT_PREFIX_PATH")


def run(folder, *command, keep=False, **variables):
    base = {k: v for k, v in os.environ.items() if keep or k not in _THIS_ENVIRONMENT}
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=base | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def check(folder, prefix, python, command, *flags, **variables):
    (folder / "graph.g2o").write_text(GRAPH)
    assert run(folder, *command, "solve", "graph.g2o", *flags, **variables).endswith("chi2 2\n")
    kernels = Path(run(folder, *python, "-c", WHERE, **variables).strip()).parent
    assert kernels.is_relative_to(prefix)
    assert (kernels / "_native.pyi").is_file() and (kernels.parent / "py.typed").is_file()
    assert run(folder, *command, "--version", **variables).split()[1][0].isdigit()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the working tree as it is now."""
    copy = tmp_path_factory.mktemp("repository")
    listed = run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        run(copy, *git, *arguments)
    return copy


@pytest.fixture(scope="module")
def sdist(repository, tmp_path_factory):
    out = tmp_path_factory.mktemp("sdist")
    run(repository, sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", out)
    [archive] = out.iterdir()
    return archive


@pytest.mark.pip
def test_a_wheel_builds_and_installs_with_only_what_it_declares(sdist, tmp_path):
    scripts = tmp_path / "venv" / "bin"
    run(tmp_path, sys.executable, "-m", "venv", "venv")
    run(tmp_path, scripts / "pip", "wheel", "--no-deps", sdist)
    [wheel] = tmp_path.glob("dq_slam-*.whl")
    run(tmp_path, scripts / "pip", "install", "--no-compile", wheel)
    check(tmp_path, scripts.parent, [scripts / "python"], [scripts / "dq-slam"], "--plot", "p.png")
    assert (tmp_path / "p.png").stat().st_size > 1000

    node = subprocess.run([scripts / "dq-slam", "node"], env={}, capture_output=True, text=True)
    assert node.returncode == 1 and "ROS" in node.stderr and "Traceback" not in node.stderr


@pytest.mark.pip
@pytest.mark.parametrize("source", ["sdist", "git"])
def test_pip_installs_from_source(sdist, repository, tmp_path, source):
    """These build with this environment's headers, so that ccache knows the objects."""
    target, url = tmp_path / "site", sdist if source == "sdist" else f"git+{repository.as_uri()}"
    options = "--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", target
    run(tmp_path, sys.executable, "-m", "pip", "install", *options, url)
    python = [sys.executable, "-S"]  # without the .pth file that leads to the checkout
    path = os.pathsep.join([str(target), sysconfig.get_path("platlib")])
    check(tmp_path, target, python, [*python, target / "bin" / "dq-slam"], PYTHONPATH=path)


def test_colcon_installs_what_ros2_run_and_launch_look_for(tmp_path):
    prefixes = map(Path, filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)))
    marker = "share/ament_index/resource_index/packages/dq_slam"
    prefix = next((prefix for prefix in prefixes if (prefix / marker).exists()), None)
    if prefix is None:
        pytest.skip("needs a colcon install: run through scripts/test or colcon test")
    for path in [ROOT / "package.xml", *ROOT.glob("launch/*.py"), *ROOT.glob("config/*")]:
        assert (prefix / "share/dq_slam" / path.relative_to(ROOT)).is_file()
    assert os.access(prefix / "lib/dq_slam/backend", os.X_OK)
    if (prefix / "share/dq_slam/package.xml").is_symlink():
        pytest.skip("with --symlink-install, the modules stay in the source and build folders")
    for command in ("bin/dq-slam", "lib/dq_slam/dq-slam"):
        check(tmp_path, prefix, [sys.executable], [prefix / command], keep=True)

"""Tell a bag from other inputs, and find its storage files."""

from __future__ import annotations

import re
from pathlib import Path, PurePath

from dq_slam.io._atomic import PathLike
from dq_slam.io._bags._libraries import library
from dq_slam.io._bags._mcap import MCAP
from dq_slam.io._bags._opening import ZSTD, first_bytes
from dq_slam.io._bags._ros1 import ROS1
from dq_slam.io._bags._sqlite import SQLITE

_METADATA = "metadata.yaml"
_ROS2_NAME = re.compile(r"[^.].*\.(mcap|db3)(\.zstd?)?")
_ROS1_NAME = re.compile(r"[^.].*(?<!\.orig)\.bag(\.active)?")  # rosbag's backups end in .orig.bag


def is_bag(path: PathLike) -> bool:
    """Whether a path is a bag's folder or one of its storage files."""
    if Path(path).is_dir():
        return any(_is_storage(file) or file.name == _METADATA for file in Path(path).iterdir())
    return _is_storage(Path(path))


def storage_files(path: Path) -> tuple[list[list[Path]], list[str]]:
    """A bag's files in their order, each in the forms that it has, and warnings about the list.

    A recorder that is killed as it compresses a file leaves both forms.
    """
    if not path.is_dir():
        return [[path]], []
    files = [file for file in sorted(path.iterdir(), key=_by_numbers) if file.is_file()]
    listed = _listed(path)
    named = {_plain(name) for name in listed}
    found = [f for f in files if _ROS2_NAME.fullmatch(f.name) or _plain(f.name) in named]
    if not found and not listed:
        if found := [file for file in files if _ROS1_NAME.fullmatch(file.name)]:
            note = (
                f"{path}: its {len(found)} ROS 1 bags are read as one, by the order of their names"
            )
            return [[file] for file in found], [note] * (len(found) > 1)
        found = list(filter(_is_storage, files))
    forms: dict[str, list[Path]] = {}
    for file in found:
        forms.setdefault(_plain(file.name), []).append(file)
    if not listed:
        state = (
            f"a {_METADATA} that lists no file"
            if (path / _METADATA).exists()
            else f"no {_METADATA}"
        )
        return list(forms.values()), [f"{path} has {state}, so its files are read one by one"]
    ordered, notes = [], []
    for name in dict.fromkeys(listed):
        if _plain(name) in forms:
            ordered.append(forms.pop(_plain(name)))
        else:
            notes.append(f"{path / name}: it is missing, so all its messages are lost")
    series = set(map(_series, named))
    for name, each in forms.items():
        if _series(name) in series:
            ordered.append(each)
            notes.append(f"{each[0]}: {_METADATA} does not list it, but it is read too")
        else:
            notes.append(f"{each[0]}: {_METADATA} does not list it, so it is not read")
    if len({_series(_plain(each[0].name)) for each in ordered}) == 1 and forms:
        ordered.sort(key=lambda each: _by_numbers(each[0]))
    return ordered, notes


def _is_storage(path: Path) -> bool:
    if not path.is_file():  # a pipe must not be read from
        return False
    start, magics = first_bytes(path), (MCAP, SQLITE, ROS1)
    if start.startswith(magics):
        return True
    is_named = _ROS2_NAME.fullmatch(path.name) or _ROS1_NAME.fullmatch(path.name)
    return bool(is_named) and any(each.startswith(start[: len(each)]) for each in (*magics, ZSTD))


def _listed(folder: Path) -> list[str]:
    """The names in the metadata, or none if that is missing or damaged."""
    yaml = library("ruamel.yaml")
    try:
        metadata = yaml.YAML(typ="safe").load((folder / _METADATA).read_text("utf-8"))
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [PurePath(name).name for name in names]  # early versions put the folder first
    except (FileNotFoundError, ValueError, KeyError, TypeError, yaml.YAMLError):
        return []


def _plain(name: str) -> str:
    return re.sub(r"\.zstd?$", "", name)


def _series(name: str) -> str:
    """What the files of one recording share: all but the number at the end."""
    return re.sub(r"_\d+(?=\.\w+$)", "", name)


def _by_numbers(file: Path) -> list[str]:
    return [text.zfill(20) if text.isdigit() else text for text in re.split(r"(\d+)", file.name)]

"""rosbags and the libraries that come with it, which are imported only when a bag is used."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Callable
from typing import Any


def library(module: str) -> Any:
    """Import rosbags' module, or one that it depends on."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("ruamel", "rosbags")
        raise ImportError(f"bags need the {package} library: pip install {package}") from None


def decompressor(compression: str) -> Any:
    """An object that unpacks one frame, or as much of it as it is given."""
    if compression == "lz4":
        return library("lz4.frame").LZ4FrameDecompressor()
    if compression == "zstd":
        return _zstd()()
    raise ValueError(f"the compression {compression!r} is unknown")


@functools.cache
def _zstd() -> Callable[[], Any]:
    """Which library is there depends on the releases of Python and of rosbags."""
    for module in "compression.zstd", "backports.zstd":
        with contextlib.suppress(ImportError):
            return importlib.import_module(module).ZstdDecompressor
    return library("zstandard").ZstdDecompressor().decompressobj

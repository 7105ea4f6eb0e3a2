"""Build dq_slam, under colcon or pip."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

MOST_COMPILERS = 4  # each may take a gigabyte, and a robot's computer can be small


class BuildKernels(build_ext):
    """Compile the source files side by side."""

    def build_extension(self, ext: Extension) -> None:
        compile_all = self.compiler.compile

        def compile_each(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_COMPILERS)) as pool:
                return list(pool.map(lambda source: compile_all([source], **options)[0], sources))

        self.compiler.compile = compile_each
        super().build_extension(ext)


def include_dirs() -> list[str]:
    """Find pybind11 and Eigen: pip's copies where it brought them, else the system's."""
    found = []
    if find_spec("pybind11"):
        import pybind11

        found.append(pybind11.get_include())
    prefixes = [Path(entry) / "cmeel.prefix" for entry in sys.path]
    prefixes += [Path(sys.prefix), Path("/usr"), Path("/usr/local"), Path("/opt/homebrew")]
    eigen = [prefix / "include" / "eigen3" for prefix in prefixes]
    return found + [str(path) for path in eigen if path.is_dir()][:1]


kernels = Extension(
    "dq_slam.kernels._native",
    sources=sorted(glob("dq_slam/kernels/*.cpp")),
    depends=sorted(glob("dq_slam/kernels/*.hpp")),
    include_dirs=include_dirs(),
    language="c++",
    extra_compile_args=[
        *("-std=c++17", "-O3", "-g0", "-pthread", "-fvisibility=hidden"),
        *("-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"),
    ],
    extra_link_args=["-pthread"],
)

manifest = ElementTree.parse("package.xml")

setup(
    name="dq_slam",
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=["dq_slam", "dq_slam.*"]),
    package_data={"dq_slam": ["py.typed"], "dq_slam.kernels": ["*.pyi"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/dq_slam"]),
        ("share/dq_slam", ["package.xml"]),
        ("share/dq_slam/config", sorted(glob("config/*"))),
        ("share/dq_slam/examples", sorted(glob("examples/*.g2o"))),
        ("share/dq_slam/launch", sorted(glob("launch/*.py"))),
        # Not entry points: those all go to one folder, and dq-slam belongs on the PATH too.
        ("lib/dq_slam", ["resource/backend", "resource/dq-slam"]),
    ],
    entry_points={"console_scripts": ["dq-slam = dq_slam.cli:main"]},
    ext_modules=[kernels],
    cmdclass={"build_ext": BuildKernels},
    install_requires=["numpy>=1.21", "scipy>=1.8", "matplotlib>=3.5", "transforms3d", "pymap3d"],
    extras_require={
        "bags": ["rosbags>=0.11", "pyyaml"],
        "peers": ["gtsam", "g2opy", "pyceres", "evo"],
        "test": ["pytest", "hypothesis", "pyyaml"],
    },
    zip_safe=False,
)

"""Build dq_slam, under colcon or pip."""

import sys
from glob import glob
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_packages, setup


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

setup(
    name="dq_slam",
    version="0.1.0",
    description="A ROS 2 SLAM back end that solves pose graphs with dual quaternions",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["dq_slam", "dq_slam.*"]),
    package_data={"dq_slam": ["py.typed"], "dq_slam.kernels": ["*.pyi"]},
    ext_modules=[kernels],
    install_requires=["numpy>=1.21", "scipy>=1.8"],
    extras_require={"test": ["pytest", "hypothesis"]},
    zip_safe=False,
)

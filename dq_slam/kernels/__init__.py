"""The C++ inner loops. Private."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)  # for colcon, as in the parent package

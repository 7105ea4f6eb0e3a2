"""docs/algebra.md names every function, and its examples print what it says."""

import re
import subprocess
import sys
from pathlib import Path

from dq_slam import algebra, linalg

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "algebra.md").read_text(encoding="utf-8")


def test_every_function_is_documented():
    names = [name for name in algebra.__all__ + linalg.__all__ if not name.endswith("Result")]
    assert [name for name in names if f"`{name}(" not in PAGE] == []


def test_the_examples_print_their_comments_and_import_nothing_heavy():
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    code += "import sys\nprint({'scipy', 'matplotlib'} & set(sys.modules))  # set()\n"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines() == re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)

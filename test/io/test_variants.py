"""However a file was saved, it holds the same graph."""

import bz2
import codecs
import gzip
import lzma
import re

import pytest
from graph_files import PLANAR, SPATIAL, assert_same, read


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def with_commas(text):
    return text.replace(".", ",")


def as_cells(separator, cell="{}"):
    """As a spreadsheet saves it: short rows are padded with empty cells."""
    return each_line(
        lambda line: separator.join(cell.format(c) for c in (line.split() + [""] * 31)[:31])
    )


VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "dos end of file": lambda text: text + "\x1a",
    "blank lines": each_line(lambda line: f"\n \t\n{line}\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "aligned": each_line(lambda line: f"  {line.replace(' ', '   ')} "),
    "comments": each_line(lambda line: f"# EDGE_SE2 1\n% a\n// b\n{line} # 1 2, c\n#"),
    "comment with no space": each_line(lambda line: line + "#é"),
    "lower case": str.lower,
    "mixed case": str.title,
    "edges first": lambda text: "\n".join(text.splitlines()[3:] + text.splitlines()[:3]),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "joined files with boms": each_line(lambda line: "\ufeff" + line),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le with no bom": lambda text: text.encode("utf-16-le"),
    "utf-16-be with no bom": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# München\n{text}".encode("cp1252"),
    "shift jis": lambda text: f"# 表示\n{text}".encode("shift_jis"),
    "word processor": lambda text: text.replace(" ", "\u00a0").replace("-", "\u2212"),
    "decimal commas": with_commas,
    "decimal commas and tabs": lambda text: with_commas(text).replace(" ", "\t"),
    "csv": as_cells(","),
    "csv with spaces": as_cells(", "),
    "quoted csv": as_cells(",", '"{}"'),
    "csv with semicolons": lambda text: as_cells(";")(with_commas(text)),
    "quoted csv with decimal commas": lambda text: as_cells(",", '"{}"')(with_commas(text)),
    "quoted lines": each_line('"{}"'.format),
    "ids as floats": lambda text: re.sub(r"(?m)^(\S+ \d)", r"\1.0", text),
    "padded ids": lambda text: re.sub(r"(?m)^(EDGE\S+) ", r"\1 00", text),
    "plus signs": lambda text: re.sub(r" (\d)", r" +\1", text),
    "no leading zeros": lambda text: re.sub(r"\b0\.", ".", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: b"".join(
        gzip.compress(part.encode()) for part in (text[:50], text[50:])
    ),
    "gzip of utf-16": lambda text: gzip.compress(with_commas(text).encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("text", [PLANAR, SPATIAL], ids=["2d", "3d"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_graph_is_the_same(tmp_path, caplog, text, variant):
    changed = VARIANTS[variant](text)
    assert changed != text
    assert_same(read(tmp_path, changed), read(tmp_path, text))
    assert not caplog.records

"""Arrays that grow, and that can be handed out without a copy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_PAGE = 256  # rows


class Rows:
    """An array that rows are appended to. Appending leaves the views of earlier rows unchanged."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._data: np.ndarray = np.empty((0, *shape), dtype)
        self.count = 0

    @staticmethod
    def of(rows: np.ndarray) -> Rows:
        """One that begins with a copy of these rows."""
        made = Rows(*rows.shape[1:], dtype=rows.dtype.type)
        made.extend(rows)
        return made

    def extend(self, rows: np.ndarray | list) -> None:
        """Append rows, doubling the room when it runs out."""
        end = self.count + len(rows)
        if end > len(self._data):
            room = np.empty((max(end, 2 * self.count), *self._data.shape[1:]), self._data.dtype)
            room[: self.count] = self._data[: self.count]
            self._data = room
        self._data[self.count : end] = rows
        self.count = end

    def overwrite(self, index: int | np.ndarray, row: int | np.ndarray) -> None:
        """Change rows. Views of them change too."""
        self._data[index] = row

    def view(self) -> np.ndarray:
        """The rows so far, read-only."""
        view = self._data[: self.count]
        view.setflags(write=False)
        return view


class SparseRows(Rows):
    """Rows that are zero in most graphs, and that take no memory until one is not."""

    def put(self, start: int, rows: np.ndarray | None) -> None:
        """Set the rows from `start` on, which is past all that were set before."""
        if rows is not None:
            self.extend(np.zeros((start - self.count, *rows.shape[1:]), rows.dtype))
            self.extend(rows)

    def first(self, count: int) -> np.ndarray | None:
        """So many rows, or None if none was ever set."""
        if not self.count:
            return None
        self.put(count, self._data[:0])
        return self.view()


class Pages(NamedTuple):
    """`PagedRows` as they were at one time. Nothing changes them, so any thread may read them."""

    pages: tuple[np.ndarray, ...]

    def row(self, index: int) -> np.ndarray:
        """One row."""
        return self.pages[index // _PAGE][index % _PAGE]

    def whole(self) -> np.ndarray:
        """A new array of all the rows."""
        return np.concatenate(self.pages)


class PagedRows(Rows):
    """Rows that change in place. To freeze them copies only the pages that have changed."""

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(*rows.shape[1:], dtype=rows.dtype.type)
        self._pages: list[np.ndarray] = []
        self._changed: set[int] = set()
        self.extend(rows)

    def extend(self, rows: np.ndarray | list) -> None:
        self._changed.update(range(self.count // _PAGE, -(-(self.count + len(rows)) // _PAGE)))
        super().extend(rows)

    def overwrite(self, index: int | np.ndarray, row: int | np.ndarray) -> None:
        self._changed.update(np.ravel(index // _PAGE).tolist())
        super().overwrite(index, row)

    def frozen(self) -> Pages:
        """The rows as they are now."""
        for page in sorted(self._changed):
            rows = self._data[page * _PAGE : min((page + 1) * _PAGE, self.count)]
            self._pages[page : page + 1] = [rows.copy()]
        self._changed.clear()
        return Pages(tuple(self._pages))

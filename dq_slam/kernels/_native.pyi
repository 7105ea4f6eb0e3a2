"""The compiled kernels, for n poses and m edges. Every loop over a graph releases the GIL.

Long ones run Python's signal handlers ten times a second, so that Ctrl-C ends them.

Motions are rows of 8: unit dual quaternions. A source of -1 is the map frame. An edge's block
of a matrix is the one at (target, source). k is 3 for a planar graph and 6 otherwise.
"""

import numpy as np

def limit_lanes(most: int) -> int:
    """Use vectors of at most 2, 4 or 8 doubles from now on. Returns what the CPU allows."""

def from_poses(poses: np.ndarray) -> np.ndarray:
    """(n, 7) poses with unit quaternions as (n, 8) motions."""

def to_poses(motions: np.ndarray) -> np.ndarray:
    """(n, 8) motions as (n, 7) poses with qw >= 0."""

def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Row-by-row products of (n, 8) dual quaternions."""

def move_components(motions: np.ndarray, component: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """motions[component] times (n, 8) poses. A negative component stays where it is."""

def adjoints(motions: np.ndarray, planar: bool) -> np.ndarray:
    """(n, k, k) matrices that carry a twist from each motion's own axes to its parent's."""

def label_components(
    size: int, source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pose's (n,) connected component, and an (m,) mask of the edges that joined two."""

class Adjacency:
    """The edges at each pose of a graph that grows. `edges` is how many it has."""

    edges: int
    def extend(self, size: int, source: np.ndarray, target: np.ndarray) -> None:
        """Take the next edges, of a graph that now has `size` poses."""

    def around(
        self, seeds: np.ndarray, budget: int, usable: np.ndarray
    ) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray]:
        """Search breadth first from some poses, until about `budget` of the usable edges are found.

        Returns the poses that were reached, and how many of them, from the first on, have all
        their edges there. Then the edges' ascending ids, and their two ends among those poses.
        """

def attach(
    poses: np.ndarray,
    count: int,
    source: np.ndarray,
    target: np.ndarray,
    measured: np.ndarray,
    preferred: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Compose `count` new poses on to (n, 8) poses, by the edges in their order, preferred first.

    Returns the (count, 8) poses, the old pose that each hangs from, and an (m,) mask of the edges
    that placed none. Returns None if some pose is left without a place.
    """

class Pattern:
    """An ordering and symbolic analysis. `fits` is False if it needs more than `max_blocks`."""

    fits: bool
    blocks: int
    work: float
    def __init__(
        self, size: int, source: np.ndarray, target: np.ndarray, max_blocks: int
    ) -> None: ...

class Cholesky:
    """A sparse factor with b x b blocks, for b in 1, 2, 3, 4 and 6."""

    def __init__(self, pattern: Pattern, block: int, threads: int) -> None: ...
    def factor(self, diagonal: np.ndarray, off: np.ndarray) -> int:
        """Factor (n, b, b) and (m, b, b) blocks. Free unknowns are pinned at 0 and counted."""

    def factor_laplacian(
        self, poses: np.ndarray, ground: np.ndarray, off: np.ndarray, floor: float
    ) -> int:
        """Factor a Gauss-Newton matrix at (n, 8) poses, accurately however long the run is.

        `ground` is the part of each diagonal block that is not from an edge in `off`. A pivot
        under `floor` times the largest entry of its block is pinned.
        """

    def null_vector(self, pinned: np.ndarray) -> np.ndarray:
        """The (n, b) vector in the null space that has these values at the pinned unknowns."""

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for an (n, b) right-hand side."""

    def invert(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse's (n, k, k) diagonal blocks and (m, k, k) edge blocks."""

    def propagate(self, starts: np.ndarray, poses: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """J inverse J' for Jacobians whose (k, k) blocks are those from one start to the next.

        Each block is at its entry of `poses`, and counts for nothing if that is the map frame.
        """

class Edges:
    """Loops over edges with (m, 8) measurements and (m, 6, 6) information.

    An edge with a row in the (m, 3) `lever_arms` measures the position of that point of its target.
    One with a unit row in the (m, 3) `free_axes` measures where that axis points, and no turn
    about it. A row of zeros means none.
    """

    def __init__(
        self,
        size: int,
        source: np.ndarray,
        target: np.ndarray,
        measured: np.ndarray,
        information: np.ndarray,
        planar: bool,
        lever_arms: np.ndarray | None = None,
        free_axes: np.ndarray | None = None,
    ) -> None: ...
    def precisions(self) -> np.ndarray:
        """(2, m) the mean diagonal information of translation, and the harmonic of rotation."""

    def degrees(self, weight: np.ndarray) -> np.ndarray:
        """(n,) the sum of the weights at each pose."""

    def initial_poses(self, weight: np.ndarray) -> np.ndarray:
        """(n, 8) first poses, the best-supported placed first."""

    def relative(self, poses: np.ndarray) -> np.ndarray:
        """(m, 8) each target as its source sees it."""

    def align_signs(
        self, poses: np.ndarray, entries: np.ndarray, weight: np.ndarray | None = None
    ) -> tuple[int, np.ndarray]:
        """Flip entries in place to agree with the poses: how many, and (m,) half-angle cosines."""

    def laplacian(self, entries: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The edge blocks of the Laplacian's standard part: (m, 2, 2) or (m, 4, 4)."""

    def shift_invert(
        self,
        factor: Cholesky,
        entries: np.ndarray,
        weight: np.ndarray,
        root: np.ndarray,
        vector: np.ndarray,
    ) -> np.ndarray:
        """diag(root) (L + sigma D)^-1 diag(root) times an (n, 8) vector."""

    def project(self, vector: np.ndarray, old: np.ndarray) -> np.ndarray:
        """The (n, 8) poses of an eigenvector; `old` stands in where an entry has vanished."""

    def turn_poses(
        self, factor: Cholesky, poses: np.ndarray, entries: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """The poses turned to fit entries that they are near, given the weights' real Laplacian."""

    def shift_poses(
        self, factor: Cholesky, poses: np.ndarray, entries: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """The poses moved, and not turned, to fit the entries best, given the same."""

    def chi2(self, poses: np.ndarray) -> np.ndarray:
        """(m,) each edge's r' W r."""

    def gradient(
        self, poses: np.ndarray, weight: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`chi2`, and the (n, k) sum of weight J' W r."""

    def hessian(
        self, poses: np.ndarray, weight: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and edge blocks of the sum of weight J' W J."""

    def jacobians(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(m, k) residuals, and their (m, k, k) derivatives by the source and by the target."""

    def retract(
        self, poses: np.ndarray, step: np.ndarray, length: float, screw: bool
    ) -> np.ndarray:
        """The poses moved by length times an (n, k) step in their own axes."""

    def retract_along_tree(
        self, poses: np.ndarray, step: np.ndarray, length: float, roots: np.ndarray
    ) -> np.ndarray:
        """The same to first order, with each pose carried by its parent in a tree from `roots`."""

    def less_rigid_motion(
        self, poses: np.ndarray, step: np.ndarray, twists: np.ndarray, component: np.ndarray
    ) -> np.ndarray:
        """An (n, k) step, less each component's row of the (c, k) twists in the map's axes."""

    def conjugate_gradients(
        self,
        translations: Cholesky,
        rotations: Cholesky,
        weight: np.ndarray,
        poses: np.ndarray,
        diagonal: np.ndarray,
        off: np.ndarray,
        gradient: np.ndarray,
        least: float,
        share: float,
        most: int,
    ) -> tuple[np.ndarray, int]:
        """Solve with the blocks of `hessian`, given two scalar Laplacians and the first's weights.

        It stops when three iterations lower the model by under `least`, or by under `share` of all
        of them. Returns the (n, k) step, and the iterations or -1 if `most` were not enough.
        """

    def solve_with_old_factor(
        self, factor: Cholesky, then: np.ndarray, poses: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """Solve at `poses` with a factor that was made at the poses `then`."""

    def corrections(self, poses: np.ndarray) -> np.ndarray:
        """(m, 8) the least motion of the map that takes each target to where its edge has it."""

    def cycle_errors(
        self, poses: np.ndarray, along: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """K cycles through two edges between poses, and the odometry between their ends.

        A `first` of -1 is none. `along` has a row for each pose: the sums over the odometry of the
        way, of the variance of position, and of v, v p and v p'p, where v is the variance of angle
        and p the position; and then p itself.

        Returns (5, K, k) the squared errors, and their variances from the odometry's translations
        and rotations and from the edges' own, all zero on an axis that is not tested; and (2, K)
        the way between the earlier and the later ends.
        """

    def residuals(self, poses: np.ndarray, step: np.ndarray | None) -> np.ndarray:
        """(m, k) the residuals, to first order after subtracting an (n, k) step from the poses."""

    def residual_covariances(
        self, poses: np.ndarray, diagonal: np.ndarray, off: np.ndarray | None
    ) -> np.ndarray:
        """(m, k, k) J inverse J', from `Cholesky.invert`. With no `off`, an upper bound."""

def compare_with_offset(
    residual: np.ndarray,
    covariance: np.ndarray | None,
    information: np.ndarray,
    inside: bool,
    map_scale: float,
    own: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """Test (m, k) residuals r under C = map_scale S + own W^-1, and under C + diag(spread^2).

    S is the (m, k, k) `covariance` of the map's prediction, and W the (m, 6, 6) `information`. If
    the edges are `inside` the map, r and S are first made those of the map without each one.

    Returns (4, m): the squared Mahalanobis distance under each, the number of axes that W has, and
    half the log of the ratio of the determinants.
    """

def sum_along_forest(
    size: int, source: np.ndarray, target: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """(n, c) sums of a forest's (m, c) edge values, from one leaf of each tree to each pose."""

def are_definite(matrices: np.ndarray, planar: bool) -> np.ndarray:
    """(m,) whether each symmetric (6, 6) is positive definite; if planar, over x, y and yaw."""

def are_in_range(
    poses: np.ndarray, longest: float, matrices: np.ndarray | None, lowest: float, highest: float
) -> bool:
    """Whether no (m, 7) pose has a zero quaternion, and no entry of either is out of range."""

_Place = tuple[int, str, int, bytes]  # line, tag, field, text

def scan_text(
    data: bytes, id_counts: dict[str, int]
) -> tuple[
    list[tuple[str, np.ndarray, np.ndarray, np.ndarray]],
    list[str],
    list[tuple[int, bytes, int]],
    _Place | None,
    tuple[_Place, _Place] | None,
    int,
]:
    """Split lines of a tag, so many ids (-1: any number), then numbers.

    Returns: (tag, line numbers, indices of ids, numbers) for each tag and line length; the distinct
    ids; (first line, tag, count) of other tags; the first bad field; a number that may have a
    thousands separator, with one that has the other mark; and the last line that holds anything.
    """

def drop_blank_lines(data: bytes) -> tuple[bytes, np.ndarray, int]:
    """The text less blank lines and others' comments, its lines' old numbers, and their count."""

def format_text(heads: bytes, values: np.ndarray) -> bytes:
    """Each line of `heads` followed by its row of (k, c) values, in the fewest exact digits."""

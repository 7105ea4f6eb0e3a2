"""Every function takes leading axes, leaves its input alone, and names what is wrong with it."""

import numpy as np
import pytest
from algebra_cases import ONE, close

from dq_slam import algebra

# The trailing shape of each argument.
SHAPES = {
    **dict.fromkeys(["between", "compose"], ((7,), (7,))),
    **dict.fromkeys(["from_pose", "invert", "rotation_matrix"], ((7,),)),
    **dict.fromkeys(["conjugate", "exp", "log", "magnitude", "magnitude_star"], ((8,),)),
    **dict.fromkeys(["project_unit", "to_matrix", "to_pose"], ((8,),)),
    **dict.fromkeys(["norm", "project_unit_norm"], ((3, 8),)),
    **dict.fromkeys(["divide", "multiply"], ((8,), (8,))),
    "compare": ((2,), (2,)),
    "sqrt": ((2,),),
    "interpolate": ((8,), (8,), ()),
    "from_matrix": ((4, 4),),
}


def arguments(name, *lead):
    random = np.random.default_rng(0)
    if name == "from_matrix":
        return [algebra.to_matrix(random.normal(size=(*lead, 8)))]
    return [random.uniform(0.1, 1, (*lead, *shape)) for shape in SHAPES[name]]


@pytest.mark.parametrize("name", algebra.__all__)
def test_leading_axes(name):
    function = getattr(algebra, name)
    given = [np.asfortranarray(array) for array in arguments(name, 2, 3)]
    for array in given:
        array.flags.writeable = False
    whole = function(*given)
    for index in np.ndindex(2, 3):
        close(whole[index], function(*(array[index].tolist() for array in given)))
    close(function(given[0], *(array[1, 2] for array in given[1:]))[1, 2], whole[1, 2])
    assert function(*arguments(name, 0)).shape == (0, *whole.shape[2:])


@pytest.mark.parametrize("name", algebra.__all__)
def test_nan_and_wrong_shapes_are_refused(name):
    function = getattr(algebra, name)
    for position in range(len(SHAPES[name])):
        given = arguments(name, 2)
        given[position].flat[-1] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            function(*given)
    with pytest.raises(ValueError, match=r"\(2, 5\)"):
        function(np.ones((2, 5)), *arguments(name, 2)[1:])


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("divide", ([1, 0], [0, 0]), "by zero"),
        ("divide", ([0, 0], [0, 0]), "by zero"),
        ("divide", ([1, 0], [0, 1]), "infinitesimal"),
        ("divide", (ONE, [0, 1]), "infinitesimal"),
        ("sqrt", ([-1, 0],), "negative"),
        ("sqrt", ([0, 1],), "infinitesimal"),
        ("project_unit", (np.zeros(8),), "zero"),
        ("project_unit_norm", (np.zeros((2, 8)),), "zero"),
        ("from_pose", (np.zeros(7),), "zero quaternion"),
        ("to_pose", (ONE[::-1],), "zero standard part"),
        ("log", (-ONE,), "negative real"),
        ("from_matrix", (np.diag([1, 1, -1, 1]),), "not a rotation"),
        ("from_matrix", (np.diag([2, 2, 2, 1]),), "not a rotation"),
        ("from_matrix", (np.ones((4, 4)),), "last row"),
        ("norm", (np.ones((2, 8)), "1"), "kind"),
        ("norm", (np.ones((2, 8)), "F"), "3 axes"),
        ("conjugate", (1j * ONE,), "real numbers"),
        ("conjugate", ("abcd",), "real numbers"),
        ("multiply", (np.ones((2, 8)), np.ones((3, 8))), "shapes"),
    ],
)
def test_undefined_results_are_refused(name, given, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(algebra, name)(*given)

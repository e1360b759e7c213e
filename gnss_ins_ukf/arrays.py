"""Array type aliases."""

from typing import Any

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]
Bools = npt.NDArray[np.bool_]
# Inside kernels, vectors are tuples: Numba keeps them in registers and CPython handles them
# several times faster than small arrays.
Vector3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
# A float or an array of floats, for formulas that serve both.
Numbers = Any

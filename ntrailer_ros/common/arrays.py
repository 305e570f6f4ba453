"""The array type used in annotations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    Array: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
else:  # numpy 1.21 cannot subscript ndarray at run time
    Array = np.ndarray

"""The array type of the annotations. Shapes, units and frames are given in each docstring."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]

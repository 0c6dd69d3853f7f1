"""An xarray index for the units of a long layout. Importing this module imports xarray."""

from typing import Any

import numpy as np
from xarray.indexes import PandasIndex


class UnitIndex(PandasIndex):
    """Selects all the rows of some units. pandas refuses a list where labels are repeated."""

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        ((name, wanted),) = labels.items()
        units = self.index.unique()
        chosen = PandasIndex(units, self.dim).sel({name: wanted}, method, tolerance)
        numbers = np.ravel(np.arange(len(units))[chosen.dim_indexers[self.dim]])
        return super().sel({name: self.index.isin(units[numbers])})

"""A problem on a mesh that was made from another's, and knows none of that one's regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.zone import Zone
from fx_ica._problem.regions import Region
from fx_ica._problem.setup import Setup


@dataclass(frozen=True, kw_only=True)
class CarriedSetup(Setup):
    """Regions are resolved on the `original` mesh, and moved here."""

    original: Setup

    def probe(self, key: str, item: Any) -> np.ndarray:
        weights = self.original.domain.whole_nodes(self.original.probe(key, item))
        return self._amounts(weights)[self.domain.node_numbers]

    def zone(self, key: str, region: Region) -> Zone:
        return self.original.zone(key, region)

    def _amounts(self, whole: np.ndarray) -> np.ndarray:
        """A whole node array of the original's, such as forces, with the same total here."""
        raise NotImplementedError

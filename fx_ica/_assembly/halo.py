"""The values of other ranks' nodes, sent only between the ranks that share them."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

# A message tag that DOLFINx does not use, within the range that every MPI has.
_TAG = 32_002


class Halo:
    """Nodes are numbered rank by rank. Arrays have the axes (vector, node, component).

    `far` are the numbers, in order, of the other ranks' nodes that this one needs. Every rank must
    make each call, but waits only for its neighbours.
    """

    def __init__(self, comm: MPI.Comm, bounds: np.ndarray, far: np.ndarray) -> None:
        """`bounds` has each rank's first node, and then the count."""
        self._comm, self.size = comm, len(far)
        cuts = np.searchsorted(far, bounds)
        parts = list(map(slice, cuts[:-1], cuts[1:]))
        asked = comm.alltoall([far[part] - bounds[rank] for rank, part in enumerate(parts)])
        self._owners = [(rank, part) for rank, part in enumerate(parts) if part.stop > part.start]
        self._readers = [(rank, nodes) for rank, nodes in enumerate(asked) if len(nodes)]

    def start_fetching(self, owned: np.ndarray) -> Callable[[], np.ndarray]:
        """Send the owned values. The function that is returned waits for the far ones."""
        count, _, dim = owned.shape
        sent = [(rank, owned.take(nodes, axis=1)) for rank, nodes in self._readers]
        found = [(rank, np.empty((count, at.stop - at.start, dim))) for rank, at in self._owners]
        requests = self._posted(sent, found)

        def far_values() -> np.ndarray:
            MPI.Request.Waitall(requests)
            return np.concatenate([owned[:, :0], *(each for _, each in found)], axis=1)

        return far_values

    def add_to_owners(self, far: np.ndarray, owned: np.ndarray) -> None:
        count, _, dim = owned.shape
        sent = [(rank, np.ascontiguousarray(far[:, part])) for rank, part in self._owners]
        found = [(rank, np.empty((count, len(nodes), dim))) for rank, nodes in self._readers]
        MPI.Request.Waitall(self._posted(sent, found))
        for (_, nodes), (_, values) in zip(self._readers, found, strict=True):
            owned[:, nodes] += values

    def _posted(
        self, sent: list[tuple[int, np.ndarray]], found: list[tuple[int, np.ndarray]]
    ) -> list[MPI.Request]:
        requests = [self._comm.Irecv(values, rank, _TAG) for rank, values in found]
        return requests + [self._comm.Isend(values, rank, _TAG) for rank, values in sent]

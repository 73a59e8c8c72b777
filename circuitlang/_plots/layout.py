"""Where the neurons of a wiring diagram go: on a ring, so that no connection runs through one."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from circuitlang._export.wiring import Wiring

_MOST_ARRANGED = 40
_ROLES = ("sensory", "inter", "", "motor")


def ring_layout(wiring: Wiring) -> dict[str, NDArray[np.float64]]:
    """Points on the unit circle, with the sensory neurons at the top and connected neurons close together."""
    nodes = sorted(wiring.nodes, key=lambda node: _ROLES.index(node.role))
    count, sensory = len(nodes), sum(node.role == "sensory" for node in nodes)
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) - max(sensory - 1, 0) / 2) / count
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    index = {node.name: place for place, node in enumerate(nodes)}
    ends = np.array([(index[link.sender], index[link.receiver]) for link in wiring.links], int).reshape(-1, 2)

    def length() -> float:
        return float(np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).sum())

    swaps = [[a, b] for a, b in combinations(range(count), 2) if nodes[a].role == nodes[b].role]
    best, improved = length(), count <= _MOST_ARRANGED
    while improved:
        improved = False
        for swap in swaps:
            points[swap] = points[swap[::-1]]
            if length() < best - 1e-9:
                best, improved = length(), True
            else:
                points[swap] = points[swap[::-1]]
    return {name: points[place] for name, place in index.items()}

"""A SLAM back-end for when the front-end is not sure.

The names exported here are the whole public Python API. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.errors import InputError, MeasyncError, SolverError
    from measync_ros.estimates import (
        Ambiguity,
        Cloud,
        Clouds,
        Joint,
        LandmarkChange,
        NoiseScale,
        Solution,
        Update,
        Verdict,
        Verdicts,
    )
    from measync_ros.files import load, read_graph, save
    from measync_ros.graph.edges import WORLD, Edge, Hypothesis, Kind
    from measync_ros.settings import Settings

__version__ = "0.1.0"
__all__ = [
    "WORLD",
    "Ambiguity",
    "Cloud",
    "Clouds",
    "Edge",
    "Hypothesis",
    "InputError",
    "Joint",
    "Kind",
    "LandmarkChange",
    "MeasyncError",
    "NoiseScale",
    "Settings",
    "Solution",
    "SolverError",
    "Synchronizer",
    "Update",
    "Verdict",
    "Verdicts",
    "load",
    "read_graph",
    "save",
]

# Lightest first, so that only `Synchronizer` pays for importing torch.
_HOMES = ("errors", "estimates", "graph.edges", "settings", "files", "backends.synchronizer")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

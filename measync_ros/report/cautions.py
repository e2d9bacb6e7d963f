"""What the node and the commands say when a cloud looks surer than it is."""

from collections.abc import Sequence

from measync_ros.sensors.common.ids import name_of
from measync_ros.settings import Settings

_MOSTLY = 0.5


def pruned_caution(frame: int, pruned: float, settings: Settings) -> str:
    """Empty unless that frame's cloud leaves out most of its belief."""
    if pruned <= _MOSTLY:
        return ""
    return (
        f"the cloud of {name_of(frame)} leaves out {pruned:.0%} of its belief: "
        f"raise particles from {settings.particles}"
    )


def unexplained_caution(edges: Sequence[int], settings: Settings) -> str:
    """For `Synchronizer.unexplained`. Empty if there are none."""
    if not edges:
        return ""
    advice = "Set objective to posterior, which also rejects false edges, or raise particles"
    if settings.coupling == "high_entropy":
        advice = (
            "Coupling high_entropy cannot carry an ambiguity from one frame to the next: set "
            "coupling to low_entropy, or objective to posterior, which also rejects false edges"
        )
    named = f"{len(edges)} edges, the first being edge" if len(edges) > 1 else "edge"
    return f"the solution does not explain {named} {edges[0]}, so its clouds may be wrong. {advice}"

"""`measync play`: publish a graph file or a bag to a running node."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import progress, warn
from measync_ros.ros.installation import check_installation


def play(
    source: Annotated[Path, typer.Argument(metavar="FILE_OR_BAG", help="A graph file or a bag.")],
    node: Annotated[str, typer.Option(help="The node's name, with its namespace.")] = "/measync",
    rate: Annotated[
        float,
        typer.Option(
            min=0,
            help="Times the recorded speed, a graph file having 100 edges a second. "
            "0: as fast as the node takes them.",
        ),
    ] = 0,
    clock: Annotated[bool, typer.Option(help="Publish /clock, for use_sim_time.")] = False,
    timeout: Annotated[float, typer.Option(min=0, help="Seconds to wait for the node.")] = 60,
) -> None:
    """Publish a graph file or a bag to a running node."""
    with _until_interrupted():
        _play(source, node, rate, clock, timeout)


@contextmanager
def _until_interrupted() -> Iterator[None]:
    """Ctrl-C is the ordinary way to stop. Under `ros2 launch` it may come twice."""
    numbers = signal.SIGINT, signal.SIGTERM

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = [signal.signal(number, interrupt) for number in numbers]
    try:
        yield
    except KeyboardInterrupt:
        pass
    except Exception:  # an extension that is interrupted as it loads raises something else
        if signal.getsignal(signal.SIGINT) is interrupt:
            raise
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            for number, handler in zip(numbers, before, strict=True):
                signal.signal(number, handler)


def _play(source: Path, node: str, rate: float, clock: bool, timeout: float) -> None:
    from measync_ros.io.bags import measures_of, read_bag
    from measync_ros.io.bags.storage import SUFFIXES
    from measync_ros.io.graphs.reader import read_graph

    if source.is_dir() or source.name.lower().endswith(SUFFIXES):
        bag = read_bag(source)
        recording, warnings = bag.messages, bag.warnings
    else:
        graph = read_graph(source)
        recording, warnings = list(measures_of(graph.table)), list(graph.warnings)
    for warning in warnings:
        warn(warning)

    check_installation()
    from measync_ros.ros.player import Player
    from measync_ros.ros.remote import connect

    with connect(node) as remote:
        player = Player(remote, recording, timeout)
        if player.unheard:
            warn(f"nobody listens to {', '.join(player.unheard)}")
        player.play(progress(recording, "Playing", len(recording)), rate, clock)
    played = sum(message.topic not in player.unheard for message in recording)
    print(f"Played {played} messages to {remote.name}")

"""The node under load, over DDS"""

from bench import node_load
from bench.harness import Options


def run(options: Options) -> None:
    node_load.main(options.device, options.match)

"""ROS 2 bags in mcap and sqlite3, and ROS 1 bags, without ROS."""

from measync_ros.io.bags.messages import BagMessage, measures_of
from measync_ros.io.bags.reader import Bag, read_bag
from measync_ros.io.bags.writer import write_bag

__all__ = ["Bag", "BagMessage", "measures_of", "read_bag", "write_bag"]

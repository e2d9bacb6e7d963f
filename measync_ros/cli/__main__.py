"""`python -m measync_ros.cli`."""

from measync_ros.cli import main

main()

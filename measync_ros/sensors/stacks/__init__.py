"""The pose graphs of other SLAM stacks, so that their loops get a second opinion."""

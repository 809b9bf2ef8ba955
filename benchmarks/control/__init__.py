"""Policy search, and the Minitaur's simulators."""

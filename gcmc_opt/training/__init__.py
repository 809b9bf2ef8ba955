"""Training runs: their settings, the run itself, and what it writes out."""

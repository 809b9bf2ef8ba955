"""The Tuner beside its peers, on problems from other packages."""

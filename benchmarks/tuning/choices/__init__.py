"""The Tuner beside its peers on real problems with choices, half of them with branches."""

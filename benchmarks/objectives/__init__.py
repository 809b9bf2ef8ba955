"""Several objectives: the Tuner beside the samplers of Optuna, by hypervolume."""

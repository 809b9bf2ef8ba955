"""Time: the optimizers' overhead, and how workers scale."""

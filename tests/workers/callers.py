def caller():
    """The work of a pool whose tasks are functions of what is shared."""
    return lambda shared, task: task(shared)

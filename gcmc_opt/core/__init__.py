"""The ask/tell contract: the ledger, the driver, stopping, history and checkpoints."""

"""Internal: progress bars, worker processes, and what the runners of outside tools share."""

"""All that a run prints or logs: items, messages, progress and totals."""

"""What scripts/benchmark and scripts/paper-tables run."""

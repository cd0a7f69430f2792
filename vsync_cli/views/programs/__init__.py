"""Takes addresses out of programs, for a receiver to predict. See docs/internals/programs.md."""

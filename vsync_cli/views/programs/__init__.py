"""Takes the addresses out of programs, for a receiver to predict. See docs/programs.md."""

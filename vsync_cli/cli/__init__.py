"""The command line: its options, its help, and all that it prints."""

"""The part of `vsync setup` that a far Python runs. It imports only the standard library."""

"""--watch, as the near end runs it. Start at loop.py."""

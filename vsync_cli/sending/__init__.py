"""The sender's side of a run. Start at sender.py."""

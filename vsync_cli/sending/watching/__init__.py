"""The sender's side of --watch. Start at source_watch.py."""

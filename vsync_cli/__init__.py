"""Sync files over ssh like rsync, in far fewer bytes."""

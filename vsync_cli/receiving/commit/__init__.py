"""Carries a plan out on the disk. Start at committer.py.

It never talks to the sender. What it cannot do as planned, it hands back to be planned again.
"""

"""Finds the changes that make the destination match the listing. Start at planner.py.

It only reads the disk, and never talks to the sender.
"""

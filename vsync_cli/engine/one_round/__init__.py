"""A first round that does the work of many: the receiver sends a gauge, and the sender a ladder.

What it leaves open becomes the pieces of the ordinary rounds, if any are left, or else literals.
"""

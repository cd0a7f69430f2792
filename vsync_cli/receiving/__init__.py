"""The receiver's side of a run. receiver.py gets the listing, and stages.py leads through these:

plan/      reads the destination, and returns the changes that make it match the listing
fetch/     gets contents from the sender, and accepts them on their seals
commit/    changes the destination, and never talks to the sender

The stages do not import each other. What passes between them is defined in changes.py.
"""

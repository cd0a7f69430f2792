"""The receiving end. Start at receiver.py, which calls the rest in this order:

destination   what the destination argument means
plan          a step for each entry that differs; with likeness, decide and keeping
prune         what --delete removes
compare       files that are here already, by digest; with stock
install       folders, links, copies and attributes; with drafts
fetch         contents from the sender
"""

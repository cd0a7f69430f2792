"""The receiver's side of a run. Start at receiver.py, which calls the rest in this order:

destination         what the destination argument means
destination_scan    what is there, while the sender's listing comes
listing_vetting     whether that listing is what the user asked for
kept_dirlinks       which symlinks there stand for folders, under -K
deciding/           a step for each entry that differs, what is extraneous, and what to work from
updating/           carries the steps out, and deletes
disposal, backups   what becomes of the entries that are replaced or deleted
"""

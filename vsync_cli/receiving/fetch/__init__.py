"""Gets digests and contents from the sender. Start at fetcher.py.

It reads old files, and writes only through the writers that commit provides.
"""

"""rsync's filter language, and the files in which it is typed."""

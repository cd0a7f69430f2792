"""The listing as columns of text, and how columns are synced."""

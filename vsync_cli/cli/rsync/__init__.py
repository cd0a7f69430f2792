"""What it takes to stand in for rsync under that name."""

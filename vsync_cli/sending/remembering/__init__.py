"""--remember: the sender's store of what it has sent, and the patches that it makes from that."""

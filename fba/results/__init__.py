"""What a solve returns, where its missing probability goes, and how it is saved."""

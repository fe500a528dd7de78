"""What a user plugs in: policies, VNFs and trained weights."""

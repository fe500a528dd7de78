"""What is committed, in the ledger, and the read-only snapshots of it."""

"""A run that stays up, and takes its requests and failures over HTTP."""

"""`rq-guard`: accept what will be delivered, and keep the promises made. `policy` loads the compiler."""

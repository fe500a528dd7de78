"""`rq-safe`: the algorithm of the paper. Importing `policy` loads the compiler."""

"""The guard's forecast and search, which are compiled. Python calls them through `kernel`."""

"""Search a mechanism's parameters for a setting that holds at the least cost to honest peers."""

"""The kinds of policy, and their parts."""

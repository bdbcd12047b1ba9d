"""The timing game's state and constants, as records that compiled rules read by name."""

from repgym.envs.core import record

# Its one random stream. Renumbering it would change the rules of timing_v0.
LOTS = 0

# A player's `lot` is the round that it drew to enter in.
PLAYER = record(integers="rank lot entries entered departures declines", floats="earnings")
TOTALS = record(integers="taken", floats="offers")
PARAMS = record(
    integers="seats players rounds repeat_entry adaptive_offer seat_rank",
    floats="max_initial_reputation min_initial_reputation",
)

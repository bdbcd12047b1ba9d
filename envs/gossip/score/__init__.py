"""GossipSub v1.1's peer score: its parameters, their files and presets, and its compiled rules."""

"""The game of gossip: GossipSub v1.1 and its peer score."""

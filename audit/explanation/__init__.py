"""What the winning attack does, and which of its decisions its gain depends on."""

"""What alters a policy."""

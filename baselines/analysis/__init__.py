"""What a switch can carry, whatever the policy."""

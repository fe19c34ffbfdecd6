"""What the envs share: the batch of copies, actions, observations, rewards and settings."""

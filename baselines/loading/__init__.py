"""From a user's text, file or Stable-Baselines3 model to a policy."""

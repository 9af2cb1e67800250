"""From a user's rows to the core's scale, and back."""

"""All that defines one core, and its file."""

"""The packets of a sensor core: its own to the core, and those of a host."""

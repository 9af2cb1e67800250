"""The datapath of method `proven`."""

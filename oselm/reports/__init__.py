"""The parts of `oselm report`."""

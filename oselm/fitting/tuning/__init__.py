"""The search of `oselm tune`."""

"""Internal: the files that `oselm export` writes. `templates/` is laid out as the bundle is."""

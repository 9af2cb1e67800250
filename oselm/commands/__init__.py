"""Internal: one file per public function, with its result. Import the functions from `oselm`."""

"""From a sensor's words to the core's inputs, on integers alone."""

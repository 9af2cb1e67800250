"""From the outputs of the core to a decision, and to whether its window is learned."""

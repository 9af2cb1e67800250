"""The learner as a C library, for a microcontroller. docs/c.md describes it."""

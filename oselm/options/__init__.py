"""Internal: each option of `design`, `tune` and `run`, declared once."""

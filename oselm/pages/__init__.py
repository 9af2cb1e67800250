"""Self-contained HTML pages, their charts, and tables as CSV."""

"""Words as terms, and the polynomials that they stand for. Each rule states its law."""

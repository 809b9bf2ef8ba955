"""`least_squares` beside SciPy's, on NIST's certified regressions and on generated fits."""

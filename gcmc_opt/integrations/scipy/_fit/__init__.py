"""The fitter behind `least_squares` and `curve_fit`. Each module uses only those above it.

| module | job |
|---|---|
| `losses` | the cost of residuals, plain or robust |
| `function` | calls of the user's function: checked, counted and within the bounds |
| `noise` | how much of the residuals is not a smooth function of the parameters |
| `columns` | one column of the Jacobian, and the search for its difference step |
| `slopes` | the whole Jacobian, with its error and the parameters' scales |
| `linear` | the linearised problem: its steps, and the gain that is left in it |
| `edges` | where the function stops being finite |
| `descent` | Levenberg-Marquardt steps from one start, and the verdict on where they end |
| `search` | the first descent, and wider searches with `GCMC` |
| `covariance` | error bars |
| `result` | what the user sees: progress, the result and warnings |
"""

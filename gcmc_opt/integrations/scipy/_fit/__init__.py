"""The fitter behind `least_squares` and `curve_fit`. Each module uses only those above it.

| module | job |
|---|---|
| `losses` | the cost of residuals, plain or robust |
| `function` | calls of the user's function: checked, counted and within the bounds |
| `noise` | how much of the residuals is not a smooth function of the parameters |
| `columns` | one column of the Jacobian, and the search for its difference step |
| `jacobians` | a Jacobian with its error, and its singular values |
| `valleys` | slopes along directions in which the parameters' effects cancel |
| `survey` | the noise and all the steps about one point |
| `slopes` | where each Jacobian of a descent comes from |
| `linear` | the linearised problem: its steps, and the gain that is left in it |
| `edges` | where the function stops being finite |
| `region` | one step, within a trust region |
| `descent` | Levenberg-Marquardt steps from one start, and the verdict on where they end |
| `search` | the first descent, and wider searches with `GCMC` |
| `covariance` | error bars |
| `result` | what the user sees: progress, the result and warnings |
"""

"""Ridge regression whose Gram matrix comes from workers that never see the data.

The data is the diabetes study of Efron, Hastie, Johnstone and Tibshirani (2004), as scikit-learn
ships it.
"""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge

import sdmm

ALPHA = 1.0

x, y = load_diabetes(return_X_y=True)
centred = np.column_stack([x, y])
centred -= centred.mean(axis=0)

# One product gives both XᵀX and Xᵀy. It is the only step whose work grows as rows × columns².
gram, report = sdmm.matmul(centred.T, centred, colluders=2, workers=7, full_output=True)
coefficients = np.linalg.solve(gram[:-1, :-1] + ALPHA * np.eye(x.shape[1]), gram[:-1, -1])

expected = Ridge(alpha=ALPHA).fit(x, y).coef_
print(f"{report.workers} workers; each entry of the Gram matrix within {report.error_bound:.1e}")
print("coefficients:", coefficients.round(3))
difference = np.abs(coefficients - expected).max() / np.abs(expected).max()
print(f"relative difference from scikit-learn: {difference:.1e}")

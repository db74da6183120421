"""Principal components by SciPy's `svds`, with every product done by workers that see nothing.

The data is the 1,797 handwritten digits of Alpaydin and Kaynak (1998), from the UCI Machine
Learning Repository, as scikit-learn ships it. Give a cluster file to run on real workers.
"""

import sys

import numpy as np
from scipy.sparse.linalg import svds
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

import sdmm

images = load_digits().data
cluster = sys.argv[1] if len(sys.argv) > 1 else None
with sdmm.place(images - images.mean(axis=0), colluders=2, cluster=cluster) as placed:
    _, singular_values, _ = svds(placed.as_operator(), 5)

variances = np.sort(singular_values)[::-1] ** 2 / (len(images) - 1)
expected = PCA(5, svd_solver="full").fit(images).explained_variance_
print("variance along the first five components:", variances.round(2))
print(f"relative difference from scikit-learn: {np.abs(variances / expected - 1).max():.1e}")

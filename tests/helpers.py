"""Small tools that several test files share."""

import numpy as np


def draw(rng, shape, dtype=float):
    """Standard normal values, complex if `dtype` is."""
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def relative_error(estimate, truth):
    return np.linalg.norm(np.ravel(estimate) - np.ravel(truth)) / np.linalg.norm(truth)


def assert_is_matrix(A, matrix, tolerance=1e-10):
    """Hold an operator, its adjoint, its rows and its precision to an explicit matrix."""
    import pickle

    from pylops.utils import dottest

    rng = np.random.default_rng(1)
    m, n = matrix.shape
    assert A.shape == (m, n)
    for dtype in (np.float64, np.complex128, np.float32, np.complex64):
        x, y = draw(rng, n, dtype), draw(rng, m, dtype)
        x.flags.writeable = y.flags.writeable = False
        limit = max(tolerance, 100 * np.finfo(dtype).eps)
        for result, expected in ((A.matvec(x), matrix @ x), (A.rmatvec(y), matrix.conj().T @ y)):
            assert relative_error(result, expected) < limit
            assert result.real.dtype == x.real.dtype
    x, y = draw(rng, n, complex), draw(rng, m, complex)
    assert np.isclose(np.vdot(y, A.matvec(x)), np.vdot(A.rmatvec(y), x), rtol=max(tolerance, 1e-9))
    assert dottest(A, complexflag=3, rtol=max(100 * tolerance, 1e-6))
    assert relative_error([A.row(i) for i in range(m)], matrix) < tolerance
    assert relative_error(A.row_norms(), np.linalg.norm(matrix, axis=1)) < tolerance
    picked = rng.integers(m, size=m + 3)
    part, y = A.rows(picked), draw(rng, len(picked), complex)
    assert relative_error(part.matvec(x), matrix[picked] @ x) < tolerance
    assert relative_error(part.rmatvec(y), matrix[picked].conj().T @ y) < tolerance
    assert relative_error(pickle.loads(pickle.dumps(A)).matvec(x), matrix @ x) < tolerance

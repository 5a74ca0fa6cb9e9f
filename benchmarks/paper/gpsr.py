"""Gradient projection for sparse reconstruction (Figueiredo, Nowak and Wright, 2007)."""

import numpy as np
from scipy.sparse.linalg import LinearOperator


def gpsr(
    A: LinearOperator, y: np.ndarray, weight: float, tol: float = 1e-5, max_iter: int = 2000
) -> np.ndarray:
    """Minimize ½‖y − A x‖² + weight · ‖x‖₁ over real x, by the monotone Barzilai–Borwein variant.

    x is split as u − v with u, v ≥ 0. The weight is lowered in stages, each ending once the objective
    changes by less than the share `tol`.
    """
    u, v, residual = np.zeros(A.shape[1]), np.zeros(A.shape[1]), -y
    slope, alpha = A.rmatvec(residual), 1.0
    level = max(abs(slope).max(), weight)
    while True:
        level = max(0.2 * level, weight)
        objective = residual @ residual / 2 + level * (u + v).sum()
        for _ in range(max_iter):
            du = np.maximum(u - alpha * (level + slope), 0) - u
            dv = np.maximum(v - alpha * (level - slope), 0) - v
            moved = A.matvec(du - dv)
            curvature = moved @ moved
            descent = -((level + slope) @ du + (level - slope) @ dv)
            length = min(1.0, descent / curvature) if curvature else 1.0
            x = u - v + length * (du - dv)
            u, v, residual = np.maximum(x, 0), np.maximum(-x, 0), residual + length * moved
            alpha = np.clip((du @ du + dv @ dv) / curvature, 1e-30, 1e30) if curvature else alpha
            slope = A.rmatvec(residual)
            previous, objective = objective, residual @ residual / 2 + level * (u + v).sum()
            if previous - objective <= (tol if level == weight else max(tol, 1e-3)) * previous:
                break
        if level == weight:
            return u - v

"""Dynamic mode decomposition with control, inside an embedding."""

import numpy as np

from sklearn_dyntex._statespace.linalg import Array, regress, squared_norms

# Singular values this far below the largest are the rounding of the embedding.
_RESOLVED = 1e-10


def innovations(before: Array, after: Array) -> Array:
    """Return the least-squares residuals of the states, whitened: Previtali's e(t)."""
    residual = after - before @ regress(after, before).T
    vectors, singular, _ = np.linalg.svd(residual, full_matrices=False)
    return vectors[:, singular > _RESOLVED * np.linalg.norm(after)] * np.sqrt(len(after))


def decompose(
    before: Array, inputs: Array, after: Array, rank: int, rescale: bool
) -> tuple[Array, Array, float]:
    """Regress `after` on the best rank-`rank` copy of ``[before, inputs]``.

    Returns the operator on `before`, the gain of the inputs, and the share of the inputs'
    directions that the truncation kept. `rescale` first makes each input as strong as the frames.
    """
    norms = np.sqrt(squared_norms(inputs.T))
    scale = np.ones(len(norms))
    if rescale:
        np.divide(np.linalg.norm(before) or 1, norms, out=scale, where=norms > 0)
    left, singular, right = np.linalg.svd(np.hstack([before, inputs * scale]), full_matrices=False)
    rank = min(rank, int(np.count_nonzero(singular > _RESOLVED * singular.max(initial=0))))
    operator = (after.T @ left[:, :rank] / singular[:rank]) @ right[:rank]
    split = before.shape[1]
    share = (
        np.sum(right[:rank, split:] ** 2) / max(np.linalg.matrix_rank(inputs * scale), 1)
        if norms.any()
        else 1
    )
    return operator[:, :split], operator[:, split:] * scale, float(share)

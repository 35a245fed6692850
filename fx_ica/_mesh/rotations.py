"""Finite rotations in 2D and 3D. A spin or a moment has one component in 2D, and three in 3D."""

import numpy as np

# By the dimension: the skew matrices Sₖ of a unit spin about each axis, so that Sₖ a = eₖ × a.
SPINS = {
    2: np.array([[[0.0, -1.0], [1.0, 0.0]]]),
    3: np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2),
}


def skew(spin: np.ndarray) -> np.ndarray:
    """Σ ωₖ Sₖ."""
    return np.tensordot(spin, SPINS[2 if len(spin) == 1 else 3], 1)


def rotation_by(spin: np.ndarray) -> np.ndarray:
    """The matrix of a rotation vector in radians, by Rodrigues's formula."""
    angle, turning = np.linalg.norm(spin) / np.pi, skew(spin)
    second_order = np.sinc(angle / 2) ** 2 / 2 * turning @ turning
    return np.eye(len(turning)) + np.sinc(angle) * turning + second_order


def nearest_rotation(moments: np.ndarray) -> np.ndarray:
    """The R that best takes arms a to arms b, from H = Σ w b aᵀ, or a stack of those (Kabsch)."""
    left, _, right = np.linalg.svd(moments)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def inertia(moments: np.ndarray) -> np.ndarray:
    """Σ w (Sₖ a)·(Sₗ a), from the second moments Σ w a aᵀ, or a stack of those."""
    spins = SPINS[moments.shape[-1]]
    return np.einsum("kia,lib,...ab->...kl", spins, spins, moments)


def has_orientation(moments: np.ndarray, size: float) -> bool:
    """Whether points with these mean second moments, in a part of this size, show every rotation.

    A point does not, nor in 3D a straight line.
    """
    return bool(np.linalg.eigvalsh(inertia(moments))[0] > (1e-5 * size) ** 2)

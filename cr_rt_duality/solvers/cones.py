"""Second-order cones {s: s₀ ≥ |s₁…|}, many at once, with arrays of the shape (entries, cones).

A cone with one entry is a half-line.
"""

import numpy as np


def _mirror(s: np.ndarray) -> np.ndarray:
    return np.concatenate([s[:1], -s[1:]])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product in each cone."""
    return np.einsum("in,in->n", a, b)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A matrix times a vector in each cone."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def determinant(s: np.ndarray) -> np.ndarray:
    """s₀² − |s₁…|², which is positive inside."""
    length = np.sqrt(dot(s[1:], s[1:]))
    return (s[0] - length) * (s[0] + length)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Jordan product."""
    return np.concatenate([dot(a, b)[None], a[0] * b[1:] + b[0] * a[1:]])


def quotient(b: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The x whose Jordan product with a is b."""
    first = dot(_mirror(a), b) / determinant(a)
    return np.concatenate([first[None], (b[1:] - first * a[1:]) / a[0]])


def inverse_step(s: np.ndarray, step: np.ndarray) -> np.ndarray:
    """One over the multiple of the step that leads out of the cone; at most 0 if none does."""
    a, b, c = dot(_mirror(step), step), dot(_mirror(s), step), determinant(s)
    return (np.sqrt(np.maximum(b * b - a * c, 0)) - b) / c


class Scaling:
    """The Nesterov–Todd scaling W, for which W z = W⁻¹ s.

    Attributes:
        point: That common value.
    """

    def __init__(self, s: np.ndarray, z: np.ndarray):
        s_norm, z_norm = np.sqrt(determinant(s)), np.sqrt(determinant(z))
        w = s / s_norm + _mirror(z) / z_norm
        self._w = w / np.sqrt(2 + 2 * dot(s, z) / (s_norm * z_norm))
        self._size = np.sqrt(s_norm / z_norm)
        self.point = self.apply(z)

    def _rotate(self, x: np.ndarray) -> np.ndarray:
        w, along = self._w, dot(self._w[1:], x[1:])
        return np.concatenate(
            [(w[0] * x[0] + along)[None], x[1:] + (x[0] + along / (1 + w[0])) * w[1:]]
        )

    def apply(self, x: np.ndarray) -> np.ndarray:
        """W x."""
        return self._size * self._rotate(x)

    def invert(self, x: np.ndarray) -> np.ndarray:
        """W⁻¹ x."""
        return _mirror(self._rotate(_mirror(x))) / self._size

    def inverse_square(self) -> np.ndarray:
        """The matrices W⁻², with the shape (entries, entries, cones)."""
        w = _mirror(self._w)
        return (2 * w[:, None] * w - _mirror(np.eye(len(w)))[..., None]) / self._size**2

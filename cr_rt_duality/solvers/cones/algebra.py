"""Second-order cones {s: s₀ ≥ |s₁…|}, many at once, with arrays of the shape (entries, cones).

A cone with one entry is a half-line.
"""

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product in each cone."""
    return np.einsum("in,in->n", a, b)


def _lorentz(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] - dot(a[1:], b[1:])


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A matrix times a vector in each cone."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def determinant(s: np.ndarray) -> np.ndarray:
    """s₀² − |s₁…|², which is positive inside."""
    if len(s) == 1:
        return s[0] ** 2
    length = np.sqrt(dot(s[1:], s[1:]))
    return (s[0] - length) * (s[0] + length)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Jordan product."""
    result = a[0] * b
    result[1:] += b[0] * a[1:]
    result[0] += dot(a[1:], b[1:])
    return result


def quotient(b: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The x whose Jordan product with a is b."""
    first = _lorentz(a, b) / determinant(a)
    result = (b - first * a) / a[0]
    result[0] = first
    return result


def inverse_step(s: np.ndarray, of_s: np.ndarray, step: np.ndarray) -> np.ndarray:
    """One over the multiple of the step that leads out of the cone; at most 0 if none does.

    Args:
        of_s: The determinant of s.
    """
    if len(s) == 1:
        return -step[0] / s[0]
    along = _lorentz(s, step)
    return (np.sqrt(np.maximum(along**2 - _lorentz(step, step) * of_s, 0)) - along) / of_s


class Scaling:
    """The Nesterov–Todd scaling W, for which W z = W⁻¹ s.

    Attributes:
        point: That common value.
        determinants: Those of s and of z.
    """

    def __init__(self, s: np.ndarray, z: np.ndarray):
        self.determinants = determinant(s), determinant(z)
        s_norm, z_norm = map(np.sqrt, self.determinants)
        unit = 1 / np.sqrt(2 + 2 * dot(s, z) / (s_norm * z_norm))
        self._w, other = s * (unit / s_norm), z * (unit / z_norm)
        self._w[0] += other[0]
        self._w[1:] -= other[1:]
        self._size = np.sqrt(s_norm / z_norm)
        self.point = self.apply(z)

    def _rotate(self, x: np.ndarray, sign: int, size: np.ndarray) -> np.ndarray:
        if len(x) == 1:
            return size * x
        w, along = self._w, dot(self._w[1:], x[1:])
        result = (sign * x[0] + along / (1 + w[0])) * w
        result[0] = w[0] * x[0] + sign * along
        result[1:] += x[1:]
        result *= size
        return result

    def apply(self, x: np.ndarray) -> np.ndarray:
        """W x."""
        return self._rotate(x, 1, self._size)

    def invert(self, x: np.ndarray) -> np.ndarray:
        """W⁻¹ x."""
        return self._rotate(x, -1, 1 / self._size)

    def inverse_square(self) -> np.ndarray:
        """The matrices W⁻², with the shape (entries, entries, cones)."""
        w, diagonal = self._w * (np.sqrt(2) / self._size), 1 / self._size**2
        w[0] *= -1
        result = w[:, None] * w
        for i in range(len(w)):
            result[i, i] += diagonal if i else -diagonal
        return result

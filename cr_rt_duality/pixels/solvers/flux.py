"""A flux for total variation denoising, of lowest Raviart–Thomas order on square cells of side 1.

It minimises ½ ‖h + div z‖² subject to |z| ≤ 1 at the corners of each cell. The primal-dual
iteration has a multiplier for each corner, and takes the gradient at a running mean, as Nesterov's
method does. That mean is the result.

A state has the shape (12, rows + 1, columns + 1): the mean flux through each cell's left and lower
edge, the same of the iterate, and the multipliers. Fluxes through the rim stay as they are.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FLUX_ARRAYS = 12
_LONGEST = 1000


def step_flux(state: np.ndarray, h: np.ndarray, steps: range, penalty: float) -> None:
    """Take the steps with these numbers; `h` has the shape of one of the state's arrays."""
    (rows, width), flat = h.shape, state.reshape(FLUX_ARRAYS, -1)
    # Flat arrays keep NumPy's loops long. What they compute beyond a row's end is not used.
    count, h = (rows - 1) * width, h.ravel()
    mean, z, multipliers = flat[:2], flat[2:4], flat[4:, :count].reshape(2, 2, 2, count)
    rates = np.zeros_like(state[:2])
    rates[0, :-1, 1:-1] = rates[1, 1:-1, :-1] = 1
    rates, force = rates.reshape(2, -1), np.zeros_like(z)
    across, up = multipliers
    ahead, least = np.empty_like(z), np.full(count, penalty, state.dtype)
    at_sides = sliding_window_view(ahead[0], count)[:2]
    at_ends = sliding_window_view(ahead[1], count)[::width, None]
    lengths, squares = np.empty_like(across), np.empty_like(across)
    for step in steps:
        memory = min(1 + step / 2, _LONGEST)
        np.subtract(z, mean, out=ahead)
        ahead *= rates
        ahead *= 1 / memory
        mean += ahead
        u = h[:count] + mean[0, 1 : count + 1]
        u -= mean[0, :count]
        u += mean[1, width:]
        u -= mean[1, :count]
        for axis, shift, pulls in (0, 1, across[0] + across[1]), (1, width, up[:, 0] + up[:, 1]):
            pulls[1] += u
            np.subtract(u, pulls[0], out=force[axis, :count])
            force[axis, shift:count] -= pulls[1, :-shift]
        force *= rates
        force *= 1 / (8 / memory + 4 * penalty)
        z += force
        mean += np.multiply(force, 1 / memory, out=ahead)
        np.add(z, force, out=ahead)
        ahead *= penalty
        across += at_sides
        up += at_ends
        np.multiply(across, across, out=lengths)
        lengths += np.multiply(up, up, out=squares)
        np.maximum(np.sqrt(lengths, out=lengths), least, out=lengths)
        np.subtract(1, np.divide(least, lengths, out=lengths), out=lengths)
        multipliers *= lengths


def finer_flux(z: np.ndarray, rows: range, columns: int) -> np.ndarray:
    """A state with the same field, on these rows and columns of the cells of half the size."""
    state = np.zeros((FLUX_ARRAYS, len(rows) + 1, columns + 1), z.dtype)
    j, i = np.arange(rows.start, rows.stop), np.arange(columns)
    across, up = z[0, j // 2], z[1][:, i // 2]
    state[0, :-1, :-1] = (across[:, i // 2] + across[:, (i + 1) // 2]) / 2
    state[1, :-1, :-1] = (up[j // 2] + up[(j + 1) // 2]) / 2
    state[2:4] = state[:2]
    return state

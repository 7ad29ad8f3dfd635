import numpy as np

from proxcse import Backend


def with_squares(columns):
    return np.column_stack([np.ones(len(columns)), columns, columns**2])


class Quadratic(Backend):
    """Two-stage least squares on the columns and their squares."""

    def solve(self, equation, rng):
        root = np.sqrt(equation.weights)[:, None]
        x = with_squares(equation.inputs) * equation.multiplier[:, None] * root
        z = with_squares(equation.instruments) * root
        projected = z @ np.linalg.lstsq(z, x, rcond=None)[0]
        target = equation.target * root[:, 0]
        coefficients = np.linalg.lstsq(projected, target, rcond=None)[0]
        return lambda inputs: with_squares(inputs) @ coefficients

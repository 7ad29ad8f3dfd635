"""The true bridges of the paper's observational design, for a_d = 0.

Each is derived from its equation given the hidden cause U, using that for normal
noise e, E[exp(c e)] = exp(c^2 / 2) and E[e exp(c e)] = c exp(c^2 / 2).
"""

import numpy as np
import pandas as pd


def true_bridges(data):
    """Return the six bridges at each row of a simulated frame."""
    w, z = data["W"], data["Z"]
    x0, xt = data.filter(like="X0_").sum(axis=1), data.filter(like="XT_").sum(axis=1)
    # U plus noise: of variance 1/4 through W, and 1/2.25 through Z in the control arm.
    u_w, u_z = (w - 0.1 * x0) / 2, (0.1 * x0 - z) / 1.5

    def exp_u(slope, proxy, variance):
        """Return the function of a proxy whose mean given U is exp(slope U)."""
        return np.exp(slope * proxy - slope**2 * variance / 2)

    # Given X0 and U, sum(XT) is normal with mean -0.075 + 0.02 x0 + 0.25 U and variance 5.
    tilt = 0.025 + 0.02 * 0.25
    h2 = np.exp(-0.5 + 0.01 * x0 + 0.02 * (-0.075 + 0.02 * x0) + 2.5 * 0.02**2) * exp_u(
        tilt, u_w, 0.25
    )
    # Among survivors its mean is higher by 5 * 0.02.
    control_mean = 2 + 0.06 * x0 + 0.02 * (0.025 + 0.02 * x0) + 1.705 * (u_w - tilt * 0.25)

    # q1 is the ratio of the arms' densities of surviving with this XT, over P(A = 1).
    level = np.exp(0.04 * xt - 0.03 * (xt - 0.02 * x0))
    slope, u_z_treated = 0.15 + 0.03 * 0.25, u_z - 0.5 / 1.5
    q1 = level * (
        exp_u(slope, u_z_treated, 1 / 2.25)
        + np.exp(-0.02 * x0) * exp_u(slope - 0.1, u_z_treated, 1 / 2.25)
    )
    return pd.DataFrame(
        {
            "h1": 4 + 0.1 * w + 0.05 * x0 + 0.02 * xt + 1.5 * u_w,
            "h0_cross": h2 * (control_mean + 2),
            "h0_same": h2 * control_mean,
            "h2": h2,
            "q0": 1 + np.exp(0.02 * x0) * exp_u(0.1, u_z, 1 / 2.25),
            "q1": q1,
        }
    )

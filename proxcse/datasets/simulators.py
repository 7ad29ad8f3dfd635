"""Simulated studies whose true effects are known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from ..core.arrays import BoolArray, FloatArray
from ..core.options import check_choice, check_count

_MAX_SURVIVAL = 0.99


@dataclass(frozen=True)
class _Paper:
    """The design of Park, Stensrud and Tchetgen Tchetgen (2026)."""

    randomized: bool
    hidden_sd: float

    def draw(self, n: int, rng: np.random.Generator) -> dict[str, FloatArray | BoolArray]:
        u = self.hidden_sd * rng.standard_normal(n)
        x0 = rng.standard_normal((n, 5))
        total = x0.sum(axis=1)
        arm = rng.random(n) < (0.5 if self.randomized else expit(0.02 * total + 0.1 * u))
        w = 0.1 * total + 2 * u + rng.standard_normal(n)
        z = 0.1 * total - 1.5 * u + rng.standard_normal(n)
        if not self.randomized:
            z -= 0.5 * arm
        xt = (0.03 * arm - 0.015 + 0.05 * u)[:, None] + 0.02 * x0 + rng.standard_normal((n, 5))
        later = xt.sum(axis=1)
        alive = rng.random(n) < self._survival(arm, u, total, later, z)
        y = 2 + 2 * arm + 0.1 * w + 0.05 * total + 0.02 * later + 1.5 * u + rng.standard_normal(n)
        return {"Y": y, "A": arm, "D": ~alive, "W": w, "Z": z, "X0": x0, "XT": xt}

    def _survival(
        self,
        arm: BoolArray | int,
        u: FloatArray,
        total: FloatArray,
        later: FloatArray,
        z: FloatArray,
    ) -> FloatArray:
        if self.randomized:
            hidden = np.where(arm, -0.15 * z - 0.2 * u, 0.075 * z + 0.1 * u)
        else:
            hidden = np.where(arm, -0.125, 0.025) * u
        index = -0.5 + 0.01 * total + np.where(arm, -0.02, 0.02) * later + hidden
        capped: FloatArray = np.minimum(np.exp(index), _MAX_SURVIVAL)
        return capped

    def population(self, a_d: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return survival mass, control outcome and effect at quadrature nodes."""
        (u, total, later_noise, z_noise), mass = _normal_grid(4)
        u = self.hidden_sd * u
        total = np.sqrt(5) * total
        later = 5 * (0.03 * a_d - 0.015 + 0.05 * u) + 0.02 * total + np.sqrt(5) * later_noise
        z = 0.1 * total - 1.5 * u + z_noise
        control = 2 + 0.1 * (0.1 * total + 2 * u) + 0.05 * total + 0.02 * later + 1.5 * u
        return mass * self._survival(a_d, u, total, later, z), control, np.full(len(u), 2.0)


@dataclass(frozen=True)
class _Strong:
    """Strong confounding, with optional curvature and a choice of proxy strength."""

    randomized: bool
    curvature: float = 0.0
    z_loading: float = 1.0

    def draw(self, n: int, rng: np.random.Generator) -> dict[str, FloatArray | BoolArray]:
        u, a, b = rng.standard_normal((3, n))
        logit = 0.2 * a + 0.4 * u + self.curvature * 0.4 * (b**2 - 1)
        arm = rng.random(n) < (0.5 if self.randomized else expit(logit))
        z = self.z_loading * u + 0.3 * a + 0.8 * rng.standard_normal(n)
        if not self.randomized:
            z += 0.3 * arm
        w = u + 0.3 * b + 0.8 * rng.standard_normal(n)
        xt, survival, control, effect = self._course(arm, u, a, b, rng.standard_normal(n))
        alive = rng.random(n) < survival
        y = control + arm * effect + rng.standard_normal(n)
        x0 = np.column_stack([a, b])
        return {"Y": y, "A": arm, "D": ~alive, "W": w, "Z": z, "X0": x0, "XT": xt[:, None]}

    def _course(
        self, arm: BoolArray | int, u: FloatArray, a: FloatArray, b: FloatArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        xt = 0.4 * arm + 0.3 * u + 0.3 * a + noise
        sign = 2.0 * arm - 1
        logit = 1 + 0.2 * a - 0.3 * xt - 0.6 * sign * u + self.curvature * 0.4 * sign * (b**2 - 1)
        curve = self.curvature * (0.4 * u**2 + 0.6 * b**2 + np.sin(1.5 * a))
        return xt, expit(logit), 1 + 1.5 * u + 0.5 * a + 0.5 * xt + curve, 1 + 0.5 * u + 0.3 * a

    def population(self, a_d: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return survival mass, control outcome and effect at quadrature nodes."""
        (u, a, b, noise), mass = _normal_grid(4)
        _, survival, control, effect = self._course(a_d, u, a, b, noise)
        return mass * survival, control, effect


def _normal_grid(n_dimensions: int) -> tuple[FloatArray, FloatArray]:
    """Return Gauss-Hermite nodes and masses for independent standard normals."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    index = np.indices((len(nodes),) * n_dimensions).reshape(n_dimensions, -1)
    return nodes[index], (masses / masses.sum())[index].prod(axis=0)


@cache
def _truth(process: _Paper | _Strong, a_d: int) -> dict[str, float]:
    mass, control, effect = process.population(a_d)
    psi_0, cse = (round(float(np.average(v, weights=mass)), 10) for v in (control, effect))
    return {"cse": cse, "psi_1": psi_0 + cse, "psi_0": psi_0, "survival": float(mass.sum())}


def simulate(
    n: int,
    design: str = "observational",
    scenario: str = "paper",
    rng: int | np.random.Generator | None = None,
    *,
    a_d: int = 0,
) -> pd.DataFrame:
    """Simulate a two-arm study with truncation by death and a hidden confounder.

    Parameters
    ----------
    n : int
        Number of rows.
    design : {"observational", "randomized"}
        Whether treatment depends on the covariates and the hidden cause.
    scenario : {"paper", "unconfounded", "strong", "curved", "weak"}
        The paper's design; the same without a hidden cause; strong confounding;
        the same with non-linear terms; or the same with a weak Z.
    rng : int or numpy.random.Generator, optional
        Seed. The default draws fresh data on every call.
    a_d : {0, 1}
        The arm to which the true values refer. It does not change the data.

    Returns
    -------
    DataFrame
        Columns ``Y, A, D, W, Z, X0_1, ..., XT_1, ...``, with ``Y`` missing for the
        dead. ``attrs["truth"]`` maps ``cse``, ``psi_1``, ``psi_0`` and ``survival``
        to their population values, found by quadrature.

    Examples
    --------
    >>> from proxcse import datasets
    >>> round(datasets.simulate(100, scenario="strong", rng=1).attrs["truth"]["cse"], 2)
    1.08
    """
    n = check_count("n", n, 1)
    check_choice("design", design, ("observational", "randomized"))
    check_choice("a_d", a_d, (0, 1))
    randomized = design == "randomized"
    processes: dict[str, _Paper | _Strong] = {
        "paper": _Paper(randomized, hidden_sd=1.0),
        "unconfounded": _Paper(randomized, hidden_sd=0.0),
        "strong": _Strong(randomized),
        "curved": _Strong(randomized, curvature=1.0),
        "weak": _Strong(randomized, z_loading=0.1),
    }
    check_choice("scenario", scenario, list(processes))

    draws = processes[scenario].draw(n, np.random.default_rng(rng))
    columns = {
        "Y": np.where(draws["D"], np.nan, draws["Y"]),
        "A": draws["A"].astype(np.int64),
        "D": draws["D"].astype(np.int64),
        "W": draws["W"],
        "Z": draws["Z"],
    }
    for block in ("X0", "XT"):
        columns |= {f"{block}_{j + 1}": column for j, column in enumerate(draws[block].T)}
    frame = pd.DataFrame(columns)
    frame.attrs["truth"] = dict(_truth(processes[scenario], a_d))
    return frame

"""Series in levels, and a VAR simulated equation by equation as its prior sees it."""

import numpy as np
import pandas as pd

from shrinkzoo.models.compat import groups_of, make_result


def walks(dates=120, seed=0):
    """Two random walks with drift and correlated steps, and a stationary series, in unequal units."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((dates, 3)) @ np.triu(np.full((3, 3), 0.6))
    values = np.c_[(steps[:, :2] + [0.5, 0.2]).cumsum(axis=0), steps[:, 2]] * [1.0, 30.0, 0.1] + [700, -50, 2]
    return pd.DataFrame(values, pd.period_range("1980Q1", periods=dates, freq="Q"), list("abc"))


MEANS = {"a": 1.0, "b": 0.9}


def repeated(idata, count, **values):
    """One draw `count` times over, with some variables set."""
    groups = groups_of(idata)
    one = groups["posterior"].isel(chain=[0], draw=[3], time=[-1])
    one = one.assign({name: one[name] * 0 + value for name, value in values.items()})
    kept = {name: groups[name] for name in ("observed_data", "model_data")}
    return make_result(kept | {"posterior": one.isel(draw=[0] * count).assign_coords(draw=range(count))})


def simulate_structural(idata, data, start, steps, scales, rng, count):
    """Of a TVP-VAR(1) under `MEANS` and a constant variance, from the standardised coefficients `start`."""
    posterior, constant = idata["posterior"].isel(chain=0, draw=0, time=-1), idata["model_data"]
    center, unit = constant["y_center"].to_numpy(), constant["y_scale"].to_numpy()
    means, labels = np.array([MEANS.get(name, 0.0) for name in data]), list(posterior["coefficient"].values)
    beta, y, out = np.tile(start, (count, 1)), np.tile(data.to_numpy()[-1], (count, 1)), []
    for _ in range(steps):
        beta = beta + posterior["sqrt_theta"].to_numpy() * rng.standard_normal(beta.shape)
        columns, new = {"intercept": 1.0}, np.empty(y.shape)
        for j, name in enumerate(data):
            columns[f"{name}.L1"] = (y[:, j] - center[j]) / constant["x_scale"].sel(
                column=f"{name}.L1"
            ).item()
        for i, name in enumerate(data):
            sd = np.exp(posterior["log_variance"][i].item() / 2) / unit[i]
            own = sum(beta[:, labels.index(f"{name} ~ {key}")] * x for key, x in columns.items())
            columns[f"{name}.L0"] = own = own + sd * scales(count) * rng.standard_normal(count)
            new[:, i] = center[i] + means[i] * (y[:, i] - center[i]) + unit[i] * own
        out.append(y := new)
    return np.stack(out, axis=1)

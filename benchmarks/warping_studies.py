"""Models of the Swiss rain's dependence, in sample and at held-out stations.

XR_EXTREMES_REFERENCE names the folder that has data/swiss_rain.nc.
"""

import functools
import os

import numpy as np
import xarray as xr

import xr_extremes

SEEDS = 10


def main() -> None:
    rain = xr.load_dataarray(f"{os.environ['XR_EXTREMES_REFERENCE']}/data/swiss_rain.nc")
    plain = functools.partial(xr_extremes.fit_maxstable, rain, "geometric-gaussian")
    warped = functools.partial(xr_extremes.fit_warped, rain, covariates=["alt"])
    models = {
        "stationary": (plain, {}),
        "anisotropic": (plain, {"anisotropic": True}),
        "climate space": (plain, {"anisotropic": True, "metric": ["alt"]}),
        "anisotropic, range by altitude": (
            plain,
            {"anisotropic": True, "range_covariates": ["alt"]},
        ),
        **{f"warped, {count} dimensions": (warped, {"components": count}) for count in (2, 3, 5)},
        "warped, 5 dimensions, direct": (warped, {"components": 5, "scaling": "direct"}),
        "warped by likelihood": (warped, {"method": "likelihood"}),
        "warped, penalty 0.5": (warped, {"penalty": 0.5}),
        "warped, penalty chosen": (warped, {"penalty": "auto"}),
        "warped by likelihood, penalty 0.5": (warped, {"method": "likelihood", "penalty": 0.5}),
    }
    print("| model | misfit | held out | log-likelihood | held out |\n|---|---|---|---|---|")
    base = None
    for name, (fit, options) in models.items():
        whole, trials = (
            fit(**options),
            [fit(**options, holdout=16, seed=seed) for seed in range(SEEDS)],
        )
        unseen = [
            np.mean([each[f"held_out_{key}"] for each in trials])
            for key in ("misfit", "log_likelihood")
        ]
        scores = np.array([whole.log_likelihood, unseen[1]])
        base = scores if base is None else base
        gains = " | ".join(f"{gain:+,.0f}" for gain in scores - base)
        print(f"| {name} | {whole.misfit:.4f} | {unseen[0]:.4f} | {gains} |")


if __name__ == "__main__":
    main()

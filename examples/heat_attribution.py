"""How much likelier is this heat now? A probability ratio with its limits, and the usual figures.

The covariate is the site's own smoothed mean temperature. A study would take the global mean.
"""

import matplotlib.pyplot as plt
from gauge import parser_for, read_series, synthetic_heat
from inputs import errors_in_one_line

import xr_extremes


def main() -> None:
    arguments = parser_for(__doc__, "attribution.png").parse_args()
    daily = read_series(arguments) if arguments.path else synthetic_heat()
    maxima = daily.extremes.block_maxima()
    if (years := maxima.count().item()) < 10:
        raise ValueError(f"a fit needs 10 whole years, and this series has {years}")
    means = daily.extremes.anomalies(trend=None).resample(time="YS").mean()
    warming = means.rolling(time=21, center=True, min_periods=5).mean().rename("warming")
    worlds = {
        "factual": {"warming": warming[-1].item()},
        "counterfactual": {"warming": warming[0].item()},
    }

    fit = maxima.extremes.fit_gev(covariates=[warming], change="shift")
    comparison = xr_extremes.compare(maxima.extremes.fit_gev(), fit)
    print(f"p-value of the trend: {comparison.p_value[1]:.2g}")
    result = fit.extremes.attribute(period=10, data=maxima, **worlds)
    print(f"Today's 10-year heat is {result.event:.1f} {daily.attrs.get('units', '')}")
    for name in ("probability_ratio", "intensity_change"):
        best, lower, upper = (result[name + end].item() for end in ("", "_lower", "_upper"))
        print(f"{name.replace('_', ' ')}: {best:.3g} (95%: {lower:.3g} to {upper:.3g})")

    _, (left, right) = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
    fit.extremes.plot.trend(maxima, ax=left)
    fit.extremes.plot.attribution(maxima, period=10, ax=right, **worlds)
    plt.savefig(arguments.output, dpi=110)


if __name__ == "__main__":
    with errors_in_one_line():
        main()

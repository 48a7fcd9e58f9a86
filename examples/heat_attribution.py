"""How much likelier is this heat now? A probability ratio with a bootstrap interval.

The covariate is the site's own smoothed mean temperature. A study would take the global mean.
"""

import matplotlib.pyplot as plt
from gauge import parser_for, read_series, synthetic_heat

import xr_extremes

arguments = parser_for(__doc__, "attribution.png").parse_args()
daily = read_series(arguments) if arguments.path else synthetic_heat()
maxima = daily.extremes.block_maxima()
means = daily.extremes.anomalies(trend=None).resample(time="YS").mean()
warming = means.rolling(time=21, center=True, min_periods=5).mean().rename("warming")
worlds = {
    "factual": {"warming": warming[-1].item()},
    "counterfactual": {"warming": warming[0].item()},
}

fit = maxima.extremes.fit_gev(covariates={"mu": [warming]})
print(f"p-value of the trend: {xr_extremes.compare(maxima.extremes.fit_gev(), fit).p_value[1]:.2g}")
event = fit.extremes.predict(worlds["factual"]).extremes.return_level(10).item()
best = fit.extremes.attribute(event, **worlds)

# Lazy, so that replicates past a bounded tail are flagged and do not warn.
refits = maxima.chunk().extremes.bootstrap(1000).extremes.fit_gev(covariates={"mu": [warming]})
spread = refits.extremes.attribute(event, **worlds).compute()
print(f"Today's 10-year heat is {event:.1f} {daily.attrs.get('units', '')}")
for name in ("probability_ratio", "intensity_change"):
    lower, upper = spread[name].quantile([0.025, 0.975], method="nearest").values
    print(f"{name.replace('_', ' ')}: {best[name]:.3g} (95%: {lower:.3g} to {upper:.3g})")

ax = None
for name, world in worlds.items():
    ax = (
        fit.extremes.predict(world)
        .drop_vars("warming")
        .extremes.plot.return_level(ax=ax, label=name)
    )
ax.axhline(event, color="0.3", linewidth=0.8)
plt.savefig(arguments.output, dpi=110)

"""How often intervals hold: python benchmarks/intervals/coverage_of_all.py [study ...].

All the studies take about an hour. The one on real data needs XR_EXTREMES_REFERENCE. A case's line
has, at each period, the per cent covered and in brackets that under and over the limits. The
files idf, point_process, short_records and thresholds beside this one are run by themselves.
"""

import os
import sys
import warnings

import attribution
import distributions
import pooled
import processes
import regional
import single_sites
import tail_and_latent

STUDIES = (
    single_sites.likelihood,
    single_sites.lmoments,
    single_sites.trends,
    single_sites.thresholds,
    single_sites.threshold_trends,
    single_sites.other_methods,
    single_sites.widths,
    single_sites.beyond_reach,
    distributions.two_parameters,
    distributions.pareto,
    distributions.kappa,
    distributions.pearson,
    distributions.regional_skew,
    distributions.dry_years,
    attribution.ratios,
    attribution.weighted_ratios,
    attribution.ratios_from_days,
    attribution.levels_in_a_climate,
    regional.one_region,
    regional.other_regional_fits,
    pooled.weighted,
    pooled.ungauged,
    pooled.blended,
    pooled.blended_ungauged,
    pooled.planes,
    pooled.splines,
    pooled.common_shape,
    *([pooled.real_data, regional.uk_floods] if "XR_EXTREMES_REFERENCE" in os.environ else []),
    tail_and_latent.tail_index,
    tail_and_latent.latent,
    *processes.STUDIES,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = [study.__name__ for study in STUDIES]
    if unknown := set(sys.argv[1:]) - set(names):
        raise SystemExit(f"There is no study {unknown.pop()!r}. There are: {', '.join(names)}.")
    for study in STUDIES:
        if study.__name__ in (sys.argv[1:] or names):
            study()

"""What one task of a weighted fit does: from tables of sites and targets to the fit's arrays."""

import numpy as np

from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.kernels.gev.departure import Variance, as_variables
from xr_extremes.kernels.gev.local import Extras, LocalModel, Location, design_in_time, fit_targets
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.types import Doubt, Status, has_parameters
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.estimates import (
    coefficient_arrays,
    estimate_arrays,
)


def _records_in(side: Table) -> Records:
    return Records.of(*upper_samples(side), rules_in(side).censor)


def _extras_in(targets: Table) -> Extras:
    if (in_time := targets.get("in_time")) is not None:
        in_time = in_time[0].reshape(in_time.shape[1], -1)
    gauges = _records_in(targets) if "values" in targets else None
    blended = (
        Variance(*map(targets.__getitem__, Variance._fields)) if "of_one_value" in targets else None
    )
    return Extras(targets.get("on_shape"), in_time, gauges, blended)


def fit_neighborhoods(model: LocalModel, near: Neighbors, sources: Table, targets: Table) -> Table:
    rules = rules_in(targets)
    known = targets.get("site_status", np.zeros(len(near.radius), dtype=np.int8))
    common = targets.get("common_status", np.zeros_like(known))
    ruled_out = np.where((known == Status.OK) & ~has_parameters(common), common, known)
    if (xi := targets.get("common_xi")) is not None:
        none = np.full(len(xi), np.nan)
        rules = rules._replace(xi_min=xi, xi_max=xi, prior_a=none, prior_b=none)
    sites, places = (Location(side["position"], side["covariates"]) for side in (sources, targets))
    near = near.only(ruled_out == Status.OK)
    extras = _extras_in(targets)
    local = fit_targets(_records_in(sources), sites, places, near, rules, model, extras)
    status = np.where(ruled_out == Status.OK, local.estimates.status, ruled_out)
    fit = local.estimates._replace(status=np.where(status == Status.OK, common, status))
    if extras.in_time is None:
        arrays = estimate_arrays(fit, targets["sign"], GEV)
    else:
        design = design_in_time(model.design, 3 + sites.covariates.shape[1])
        arrays = coefficient_arrays(fit, design, targets["sign"], GEV)
    # A neighbour's missing years say nothing against the pool.
    doubts = sources["doubts"] & ~np.int16(Doubt.SPARSE_RECORD)
    arrays["doubts"] = near.reduced(np.bitwise_or, doubts, 0)
    arrays["doubts"] |= local.leveraged * np.int16(Doubt.UNKNOWN_DEPARTURE)
    arrays["censor"] = targets["sign"] * near.reduced(np.fmax, rules_in(sources).censor, np.nan)
    arrays["share"] = np.where(has_parameters(fit.status), local.share, np.nan)
    if local.evidence is not None:
        arrays |= {f"site_{name}": each for name, each in local.evidence._asdict().items()}
    if local.departure is not None:
        arrays["xi_departure"] = local.shape_error
        arrays |= as_variables(local.departure * np.maximum(arrays["share"], 1)[:, None, None])
    return arrays | {
        "bandwidth": np.where(fit.n > 0, near.radius, np.nan),
        "sandwich_years": local.years,
        "extrapolated": local.leveraged,
    }

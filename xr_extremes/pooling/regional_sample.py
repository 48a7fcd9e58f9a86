"""The sites of a regional method, from their records or from a table of their L-moments."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import stacked
from xr_extremes.core.labels import gather
from xr_extremes.core.observations import aligned, each_sample, for_variable, tail_sign
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.units import is_temperature
from xr_extremes.kernels.doubts import Screening, median_and_largest, sorted_rows
from xr_extremes.kernels.lmoments import sites
from xr_extremes.kernels.lmoments.sites import RATIOS
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.margins.lmoments import tables_in
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample
from xr_extremes.margins.zero_rule import ZeroRule

Regions: TypeAlias = str | xr.DataArray | xr.Dataset | None
FEWEST_YEARS = 5  # The L-kurtosis takes four values, and its error one more.
_RECORD = "<record>"


class RegionalSample(BlockSample):
    """Records of block extremes."""

    is_table = False

    def __init__(
        self, data: xr.DataArray, dims: tuple[Hashable, ...], options: FitOptions, zeros: Any
    ) -> None:
        if is_temperature(data):
            raise ValueError(
                "An index flood scales each site by its mean, which needs a true zero and does not "
                "suit temperatures. Use fit_weighted_gev, or fit_gev(xi='common')."
            )
        super().__init__(data, dims, options, pooled=True)
        self.sizes = {dim: data.sizes[dim] for dim in site_dims(data, dims, options.x, options.y)}
        if not self.sizes:
            raise ValueError(
                "A region needs several sites, and these data are of one. Use fit_distribution."
            )
        self.sign = tail_sign(data, options.tail)
        self.zero_rule = ZeroRule.of(zeros, False, data, self.sign, are_flows=True)

    def site_ratios(self, *, errors: bool) -> dict[str, Input]:
        """The fields of `SiteRatios`, and each site's "n", "doubts", "record" and zeros."""
        years = self.years()
        cores: dict[str, Any] = {"ratios": {"<ratio>": RATIOS}, "record": {"<part>": 2}}
        if errors and not self.is_table:
            cores["bias"] = cores["ratios"]
            cores["pulls"] = cores["ratios"] | {"<year>": len(np.unique(years))}
        outputs = {name: Output(float, core) for name, core in cores.items()}
        outputs |= {"years": Output(np.int64), "n": Output(np.int32), "status": Output(np.int8)}
        outputs |= {"doubts": Output(np.int16), "zero_probability": Output()}
        inputs = {"values": Input(self.data.variable, self.dims)}
        inputs["sign"] = Input(xr.Variable((), np.int8(self.sign)))
        function = self._reader(years if errors else None)
        results = map_cells(function, inputs, outputs, name="site_ratios", batch=1024)
        return {name: Input(results[name], list(outputs[name].core)) for name in outputs}

    def _reader(self, years: Array | None) -> Callable[..., Cells]:
        how = (self.zero_rule, self.screening(), years, self.options.min_size)
        return functools.partial(_of_records, *how)

    def labels(self, regions: Regions) -> xr.DataArray:
        """Each site's region."""
        if regions is None:
            return xr.DataArray(0)
        if isinstance(regions, str):
            if regions not in self.data.coords:
                raise ValueError(
                    f"regions={regions!r} is no coordinate; there are {listed(self.data.coords)}."
                )
            labels = self.data[regions].compute(scheduler="synchronous")
        else:
            labels = for_variable(regions, self.data.name, "regions")
        if not isinstance(labels, xr.DataArray):
            raise TypeError(
                f"regions must be a coordinate's name or a DataArray with a label for each site, "
                f"not {type(labels).__name__}."
            )
        labels = aligned(labels, self.data, "regions")
        if extra := [dim for dim in labels.dims if dim in self.dims or dim not in self.data.dims]:
            raise ValueError(f"regions must label the sites, but has {listed(extra)}.")
        return labels


class TableSample(RegionalSample):
    """A table of L-moments. Its columns stand in for each site's record."""

    is_table = True

    def __init__(self, table: xr.Dataset, name: Hashable, options: FitOptions, zeros: Any) -> None:
        if zeros:
            raise ValueError("zeros=True needs the records; L-moments do not tell their zeros.")
        columns = stacked([table[key].variable for key in ("n", "l1", "t", "t3", "t4")], _RECORD)
        data = xr.DataArray(columns, table.coords, name=name, attrs=table["l1"].attrs)
        super().__init__(data, (_RECORD,), options, zeros)
        self.per_year = table["per_year"].variable if "per_year" in table else xr.Variable((), 1.0)

    @functools.cached_property
    def settings(self) -> dict[str, xr.Variable]:
        per_year = self.per_year
        if self.options.per_year is not None:
            per_year = xr.Variable((), number("per_year", self.options.per_year, 0))
        if per_year.chunks is None and per_year.isnull().all():
            raise ValueError(
                "These L-moments are not of block extremes. Take block_maxima first, or give "
                "per_year=."
            )
        sign = xr.Variable((), np.int8(self.sign))
        return {"per_year": per_year, "sign": sign, "fitted_by": self.fitted_by}

    def _reader(self, years: Array | None) -> Callable[..., Cells]:
        return functools.partial(_of_table, self.options.min_size)

    def attrs(self, **more: Any) -> dict[str, Any]:
        return super().attrs(dims=[], **more)


def each_region_sample(
    obj: Labelled, dim: Dims, options: FitOptions, zeros: Any, method: Callable[..., xr.Dataset]
) -> xr.Dataset:
    """Run a method on each variable's records, or on its table of L-moments."""
    if not (tables := tables_in(obj)):
        return each_sample(
            obj, dim, lambda data, dims: method(RegionalSample(data, dims, options, zeros))
        )
    results = {name: method(TableSample(tables[name], name, options, zeros)) for name in tables}
    return results[None] if list(results) == [None] else gather(results, {})


def region_names(labels: xr.DataArray) -> pd.Index:
    """The distinct labels, in order. NaN, -1 and empty text are no region."""
    names = pd.Index(pd.unique(labels.values.ravel())).dropna()
    return names[[name not in (-1, "") for name in names]].sort_values()


def region_numbers(labels: xr.DataArray, names: pd.Index) -> xr.Variable:
    """Each label's place among the names, or -1."""
    numbers = names.get_indexer(pd.Index(labels.values.ravel()))
    return xr.Variable(labels.dims, numbers.reshape(labels.shape))


def _of_records(
    zero_rule: ZeroRule | None,
    screening: Screening,
    years: Array | None,
    min_size: int,
    **cells: Array,
) -> Cells:
    values = flows = upper_samples(cells)[0]
    share = np.full(len(values), np.nan)
    if zero_rule:
        flows, share = zero_rule.split(values, cells["sign"])
    ordered = sorted_rows(flows)
    arrays = screening(values, None, np.array(np.nan), ordered)
    arrays["record"] = median_and_largest(ordered)
    flows = flows * cells["sign"][:, None]
    if years is None:
        arrays |= zip(sites.SiteRatios._fields, sites.ratios_of(flows, min_size), strict=False)
    else:
        arrays |= sites.from_records(flows, years, min_size)._asdict()
    n = (values == values).sum(axis=1)
    arrays["status"][(arrays["status"] == Status.NO_DATA) & (n > 0)] = Status.TOO_FEW
    return arrays | {"n": n, "zero_probability": share}


def _of_table(min_size: int, values: Array, sign: Array) -> Cells:
    ratios, years, status = sites.from_table(values, min_size)
    n = np.nan_to_num(values[:, 0], posinf=0, neginf=0)
    blank = {"doubts": np.zeros(len(n), np.int16), "record": np.full((len(n), 2), np.nan)}
    blank["zero_probability"] = np.zeros(len(n))  # It keeps low flows from falling under zero.
    return blank | {"ratios": ratios, "years": years, "status": status, "n": n}

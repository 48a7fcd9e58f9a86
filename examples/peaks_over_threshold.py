"""Return levels of a daily series from its peaks over a threshold, and plots that check them."""

import matplotlib.pyplot as plt
from gauge import parser_for, read_series
from inputs import errors_in_one_line, site_at

import xr_extremes


def main() -> None:
    parser = parser_for(__doc__, "peaks.png")
    parser.add_argument("--quantile", type=float, default=0.99)
    parser.add_argument("--run", type=int, default=3, help="quiet days that end an event")
    arguments = parser.parse_args()
    daily = (
        read_series(arguments)
        if arguments.path
        else site_at(xr_extremes.tutorial.rainfall("stations"), ["station"], arguments.site)
    )
    chosen = {"quantile": arguments.quantile, "run": arguments.run}

    fit = daily.extremes.fit_gpd(**chosen)
    if fit.xi.isnull():
        raise ValueError(f"the {fit.n:.0f} peaks of {daily.count():d} values give no fit")
    index = daily.extremes.extremal_index(quantile=arguments.quantile)
    print(
        f"Threshold {fit.threshold:.4g}, {fit.rate:.2f} events a year, extremal index {index:.2f}"
    )
    band = fit.extremes.return_level_interval([10, 50, 100])
    print(band.reset_coords(drop=True).to_dataframe())

    top, bottom = plt.figure(figsize=(12, 11), layout="constrained").subfigures(
        2, height_ratios=[1, 2]
    )
    daily.extremes.plot.threshold(run=arguments.run, ax=top.subplots(1, 3))
    fit.extremes.plot.diagnostics(daily, ax=bottom.subplots(2, 2))
    plt.savefig(arguments.output, dpi=90)


if __name__ == "__main__":
    with errors_in_one_line():
        main()

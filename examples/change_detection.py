"""Have the extremes of a daily series changed beyond its mean? 30-year windows, by season."""

import matplotlib.pyplot as plt
from gauge import parser_for, read_series, synthetic_heat
from inputs import errors_in_one_line


def main() -> None:
    parser = parser_for(__doc__, "change.png")
    parser.add_argument("--tail", default="upper", choices=["upper", "lower"])
    arguments = parser.parse_args()
    anomalies = (
        read_series(arguments) if arguments.path else synthetic_heat()
    ).extremes.anomalies()

    _, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained", sharex=True, sharey=True)
    for ax, season in zip(axes.flat, ("DJF", "MAM", "JJA", "SON"), strict=True):
        found = anomalies.extremes.tail_divergence(window=30, season=season, tail=arguments.tail)
        found.extremes.plot.divergence(ax=ax).set_title(season)
        print(
            f"{season}: the last window against the first has a p-value of {found.p_value[-1]:.3f} "
            f"(divergence {found.divergence[-1]:.4f})"
        )
    plt.savefig(arguments.output, dpi=100)


if __name__ == "__main__":
    with errors_in_one_line():
        main()

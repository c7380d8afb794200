"""Reproduce the certified optima of the palettes, to 1e-6 relative."""

import csv
import sys

from common import palettes, parser, relative_gap, report

from sklearn_srot import PointCloud, solve_semi_relaxed


def main() -> None:
    arguments = parser(__doc__).parse_args()
    rows, worst = [], 0.0
    with open(arguments.data / "palettes/optima.csv", encoding="utf-8", newline="") as file:
        for known in csv.DictReader(file):
            pair = palettes(arguments.data, int(known["palette"]))
            lam, metric = float(known["lam"]), known["metric"]
            result = solve_semi_relaxed(pair.a, pair.b, PointCloud(pair.X, pair.Y, metric), lam)
            error = abs(result.value / float(known["value"]) - 1)
            gap = relative_gap(result, pair, lam, metric)
            worst = max(worst, error, gap)
            name = f"{known['palette']}, {metric}, lam={lam:g}"
            rows.append([name, f"{result.value:.9g}", f"{error:.1e}", f"{gap:.1e}"])
    report(["problem", "value", "error", "checked gap"], rows, arguments.output)
    sys.exit(0 if worst <= 1e-6 else f"The worst error or gap is {worst:.1e}.")


if __name__ == "__main__":
    main()

"""The error of a panel mixed logit against its time, on Electricity, for us and for xlogit.

The error is the largest distance of an estimate from the exact maximum, in standard errors.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
NAMES = ["pf", "cl", "loc", "wk", "tod", "seas"]
PARAMS = NAMES + [f"sd[{name}]" for name in NAMES]
RUNS = {  # the numbers of draws, and of seeds; xlogit's Halton draws have no seed
    "centred draws": ([512, 2048], 3),
    "plain draws": ([512, 2048], 3),
    "xlogit, no Hessian": ([100, 500, 2000], 1),
}


def estimates(kind: str, data: pd.DataFrame, draws: int, seed: int) -> tuple[float, list[float]]:
    """Time one fit, after the imports."""
    if kind.startswith("xlogit"):
        from xlogit import MixedLogit

        started, model = time.perf_counter(), MixedLogit()
        ids = {"alts": data["alt"], "ids": data["case"], "panels": data["id"]}
        options = {"randvars": dict.fromkeys(NAMES, "n"), "n_draws": draws, "verbose": 0}
        model.fit(data[NAMES], data["choice"], NAMES, **ids, **options)
        return time.perf_counter() - started, [*model.coeff_[:6], *np.abs(model.coeff_[6:])]
    import statsmodels_choice as smc

    started, formula = time.perf_counter(), f"choice ~ {' + '.join(NAMES)} | 0"
    options = {"random": dict.fromkeys(NAMES, "normal"), "draws": draws, "seed": seed}
    model = smc.MixedLogit.from_formula(
        formula, data, panel="id", adaptive=kind == "centred draws", **options
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.exceptions.SimulationWarning)
        params = model.fit().params[PARAMS].tolist()
    return time.perf_counter() - started, params


def plot(table: pd.DataFrame, path: Path) -> None:
    """Draw each kind's mean error against its median time, with the draws beside the points."""
    import matplotlib.pyplot as plt
    from matplotlib.ticker import LogLocator, NullFormatter

    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for (kind, rows), style in zip(
        table.groupby("kind", sort=False), ["o-", "s--", "^:"], strict=False
    ):
        ax.loglog(rows["seconds"], rows["error"], style, label=kind)
        for row in rows.itertuples():
            at = (row.seconds, row.error)
            ax.annotate(f"{row.draws:,}", at, xytext=(5, 4), textcoords="offset points", fontsize=8)
    ax.set(xlabel="seconds", ylabel="largest error of an estimate, in standard errors")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    ax.margins(0.1)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that has xlogit")
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data")
    parser.add_argument("--plot", type=Path, default=HERE.parent / "docs" / "accuracy.png")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    data = pd.read_csv(args.data / "electricity.csv")
    if args.one:
        print(json.dumps(estimates(args.one[0], data, int(args.one[1]), 0)))
        return
    exact = json.loads((args.data.parent / "exact_mixed.json").read_text())["electricity"]
    params, bse = (pd.Series(exact[key])[PARAMS].to_numpy() for key in ("params", "bse"))
    rows = []
    for kind, (counts, seeds) in RUNS.items():
        for draws in counts:
            if not kind.startswith("xlogit"):
                found = [estimates(kind, data, draws, seed) for seed in range(seeds)]
            elif args.peer_python:
                one = [__file__, "--data", args.data, "--one", kind, str(draws)]
                found = [json.loads(subprocess.check_output([args.peer_python, *one]))]
            else:
                continue
            errors = [np.abs((np.array(own) - params) / bse).max() for _, own in found]
            rows.append((kind, draws, np.median([s for s, _ in found]), np.mean(errors)))
    table = pd.DataFrame(rows, columns=["kind", "draws", "seconds", "error"])
    print(table.round(2).to_string(index=False))
    plot(table, args.plot)


if __name__ == "__main__":
    main()

"""Does sparsifying improve the forecasts of a TVP-VAR with stochastic volatility?

A recursive comparison on the bundled US data, in the manner of Huber, Koop and Onorante (2019). Each
model is refitted every quarter, and its sparse and non-sparse forecasts share that fit. A run that is
stopped resumes from its output folder.
"""

import argparse
from functools import partial
from pathlib import Path

from shrinkzoo import models, sparsify

PRIORS = {"horseshoe": models.Horseshoe(), "lasso": models.Lasso()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run that only shows the output")
    parser.add_argument("--output", type=Path, default=Path("output/forecast_comparison"))
    options = parser.parse_args()

    draws, thin, tune = (50, 1, 50) if options.quick else (1000, 2, 1000)
    result = models.backtest(
        models.datasets.us_macro(),
        {name: partial(models.tvp_var, lags=2, prior=prior) for name, prior in PRIORS.items()},
        first_origin="2007Q3" if options.quick else "1994Q4",
        horizons=[1, 4],
        postprocess={"sparse": sparsify.savs},
        sample_kwargs={"chains": 1, "draws": draws, "thin": thin, "tune": tune},
        folder=options.output / ("quick" if options.quick else "origins"),
        workers=1 if options.quick else None,
        random_seed=1,
    )

    own_benchmark = {f"{name} + sparse": name for name in PRIORS}
    table = models.scores(result, benchmark=own_benchmark)
    table.insert(1, "rmse_p", models.diebold_mariano(result, own_benchmark)["p_value"])
    table.insert(3, "log_score_p", models.amisano_giacomini(result, own_benchmark)["p_value"])
    print("Sparse against non-sparse forecasts. RMSE and CRPS are ratios, so below 1 favours sparsifying;")
    print("the log score is a difference, so above 0 does. The p-values are for equal accuracy.\n")
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))
    table.to_csv(options.output / "scores.csv")
    models.plots.log_bayes_factors(result, own_benchmark).savefig(options.output / "bayes_factors.png")
    print(f"\nSaved scores.csv and bayes_factors.png in {options.output}")


if __name__ == "__main__":
    main()

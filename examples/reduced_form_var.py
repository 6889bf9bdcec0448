"""A reduced-form TVP-VAR with lag-wise shrinkage (Feldkircher, Huber and Kastner)."""

import argparse
from pathlib import Path

from shrinkzoo import models, sparsify

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output/reduced_form_var"))
parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")


def main():
    args = parser.parse_args()
    model = models.tvp_var(
        models.datasets.us_macro(),
        lags=2,
        form="reduced",
        prior=models.NormalGamma(a=0.1, lagwise=True),
        covariance_prior=models.NormalGamma(a=0.1, global_prior=(1.5, 1.0)),
    )
    size = {"draws": 10, "tune": 10, "check_convergence": False} if args.quick else {"thin": 40}
    idata = sparsify.savs(models.sample(model, random_seed=1, **size))
    print(models.summary(idata).round(2).to_string())

    system = models.reduced_form(idata, time="2005Q1", group="posterior_sparse").mean(("chain", "draw"))
    print("\nFirst lag in 2005Q1", system["lag_matrices"].sel(lag=1).to_pandas().round(2), sep="\n")

    responses = models.impulse_responses(idata, 12, time=["1975Q1", "1990Q1", "2005Q1"])
    args.output.mkdir(parents=True, exist_ok=True)
    models.plots.impulse_responses(responses).savefig(args.output / "responses.png")
    print(f"\nSaved {args.output / 'responses.png'}")


if __name__ == "__main__":
    main()

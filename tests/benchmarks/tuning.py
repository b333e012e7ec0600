"""Whether a tuned method's hops depend on the budget that it was tuned with."""

from launch import compare
from tests.benchmarks.harness import Row

METHODS = ["walkman-tuned", "admm"]


def run(scratch):
    options = {"topology": "ring8", "features": 10, "tol": 1e-6, "trials": 5, "vary": {"seed": range(10)}}
    short, long = (compare(methods=METHODS, hops=hops, **options).summary for hops in (1500, 15_000))
    for method in METHODS:
        ours = short["method"] == method
        moves = (long["hops"] / short["hops"] - 1).abs()[ours]
        detail = f"{moves.notna().sum()} of 10 seeds reach 1e-6 within the smaller budget"
        yield Row(f"{method}: the most that tenfold --hops moves it", 100 * moves.max(), "%", None, 15, detail)

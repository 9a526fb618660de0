"""The highway and biofuel studies at the book's sizes, with the default method and a time limit."""

import argparse
import runpy
from pathlib import Path

import bilevel_milp as bm

MODELS = Path(__file__).resolve().parent.parent / "models"
BOOK_GAP = 0.0256


def describe(name: str, result: bm.Result) -> None:
    point = "no point"
    if result.objective is not None:
        point = f"objective {result.objective:,.1f}, gap {result.gap:.4%}"
    print(f"{name}: {result.status}, {point}, bound {result.bound:,.1f}, {result.seconds:.1f} s")


def highway(seed: int, time_limit: float) -> None:
    model = runpy.run_path(str(MODELS / "highway.py"))["build"](seed=seed)
    describe(f"highway, seed {seed}", bm.solve(model, time_limit=time_limit))
    print(f"  the study stopped at a gap of {BOOK_GAP:.2%}, on its own network")


def biofuel(seed: int, time_limit: float) -> None:
    study = runpy.run_path(str(MODELS / "biofuel.py"))
    model = study["build"](study["STUDY_FARMS"], seed)
    describe(f"biofuel, seed {seed}", result := bm.solve(model, time_limit=time_limit))
    if result.objective is not None:
        print(f"  credits {model.credit.extract_values()}")
    credits, cost = min(study["grid_search"](model).items(), key=lambda item: item[1])
    print(f"  the book's grid search: {cost:,.1f} at {credits}, gap {1 - result.bound / cost:.4%}")


def main() -> None:
    studies = {"highway": highway, "biofuel": biofuel}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the invented data")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else studies:
        for seed in arguments.seeds:
            studies[name](seed, arguments.time_limit)


if __name__ == "__main__":
    main()

"""A ribbed bracket with a material, a count, a solver that diverges, and two limits.

The formula stands in for a finite-element model, and lets us check the answer. The runs that this
writes are those of `cases/bracket.csv`, on which `make demo` works.
"""

import sys
from pathlib import Path

import pandas as pd

import excursion as ex

OUT = Path("example-output")
OUT.mkdir(exist_ok=True)
SIZE, BUDGET, BATCH = (500, 40, 20) if "--small" in sys.argv else (10_000, 80, 10)

# Young's modulus in MPa, and density in kg/mm³.
ALLOYS = {"aluminium": (70e3, 2.7e-6), "steel": (205e3, 7.85e-6), "titanium": (114e3, 4.43e-6)}
LENGTH, LOAD = 200, 400


def solve(design):
    """The deflection at the tip, and the mass. A slender plate buckles, and the solver stops."""
    thickness, width, ribs = design["thickness"], design["width"], design["ribs"]
    if width / thickness > 8:
        return None
    modulus, density = ALLOYS[design["alloy"]]
    inertia = width * thickness**3 / 12 * (1 + 0.6 * ribs)
    return {
        "deflection": round(LOAD * LENGTH**3 / (3 * modulus * inertia), 5),
        "mass": round(density * LENGTH * thickness * (width + 4 * ribs), 6),
    }


problem = ex.Problem(
    inputs={
        "thickness": ex.Real(4, 16),
        "width": ex.Real(30, 80),
        "ribs": ex.Integer(0, 4),
        "alloy": ex.Choice(ALLOYS),
    },
    limits=["deflection <= 2", "mass <= 0.9"],
)

# Half of the runs fill the space, and the rest go where the limits and the crashes are in doubt.
study = ex.explore(
    solve, problem, initial=BUDGET // 2, budget=BUDGET, batch=BATCH, size=SIZE, rng=0
)
result, safe = study.result, study.result.safe
print(result, *result.notices, result.ranges, sep="\n")
for binding in result.binding:
    print(f"{binding.limit} keeps out {binding.points} designs, mostly at {binding.where}")

designs = result.to_frame().loc[safe.mask, list(result.problem.inputs)].to_dict("records")
truth = pd.DataFrame([solve(design) or {} for design in designs])
wrong = len(truth) - len(truth.query("deflection <= 2 and mass <= 0.9"))
print(f"Of the {len(truth):,} designs certified, {wrong} in truth crash or break a limit.")

result.write(OUT / "bracket", force=True)
runs = pd.DataFrame({**study.runs.inputs, **study.runs.outputs})
runs.to_csv(OUT / "bracket.csv", index=False, float_format="%.6g")

"""The numbers of tests/lowest/run, in its folder and its environment."""

import math

import fadeout
from fadeout.io.tables import read_table

rows = read_table("results/data/studies/lowest.parquet").rows.set_index(["method", "N"]).sort_index()
assert len(rows) == 8
assert (rows.exponent > 0).all(), rows
for method in "ffs", "ssa":
    gap = (rows.ln_mean_time[method] - rows.ln_mean_time["exact"]).abs()
    assert (gap < 4 * rows.ln_mean_time_se[method]).all(), rows

# Two individuals, each dying at the rate 1, last for 1/2 + 1.
decay = fadeout.extinction(fadeout.load_model("decay.xml"))
assert math.isclose(decay.ln_mean_time, math.log(1.5), rel_tol=1e-6), decay
print("The lowest allowed versions give the right numbers.")

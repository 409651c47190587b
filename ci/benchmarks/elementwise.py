"""Elementwise propagation of a large array."""

from common import in_new_process, show


def large_elementwise() -> None:
    out = in_new_process("""
shifts = xr.DataArray(np.random.default_rng(1).normal(0, 0.05, (1000, 1000, 2)), dims=("y", "x", "axis"))
inputs = {"shift": lx.normal(shifts, 0.002), "years": lx.rectangular(2.0, 0.01)}
out["seconds"] = seconds(
    lambda: lx.propagate(lambda shift, years: {"rate": shift / years}, inputs, elementwise=True, seed=1)
)
""")
    detail = f"{out['seconds']:.0f} s"
    show("1000 × 1000 × 2 elements, 1000 trials each: peak MiB", out["peak"], "< 2048", detail)


BENCHMARKS = [large_elementwise]

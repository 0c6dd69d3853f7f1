"""
Long runs: checkpoints and Dask
===============================

Chains run on all your cores by default. A checkpoint lets a run outlive a crash, and an
executor moves it to a cluster. Neither changes a single draw.
"""

# %%
# The run is saved as it goes. If it stops, by an error, Ctrl-C or a power cut, the same call
# resumes it. A larger ``draws`` extends a finished run.
import tempfile
from pathlib import Path

import qnmh_framework as qn

model = qn.models.StochasticVolatility()
y = model.simulate({"mu": 0.0, "phi": 0.95, "sigma_v": 0.25}, 300, seed=1)["observed"]
sampler = qn.Sampler(model)

with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder) / "run.nc"
    short = sampler.run(y, draws=1500, seed=1, checkpoint=checkpoint)
    long = sampler.run(y, draws=3000, seed=1, checkpoint=checkpoint)
print(f"ESS {qn.diagnose(short)['ess']:.0f}, then {qn.diagnose(long)['ess']:.0f}")

# %%
# ``executor`` takes a Dask client, or any :mod:`concurrent.futures` executor. Chains travel in
# pieces of half a second, so a worker that dies costs little. Here the workers are threads of
# this process; on a cluster, pass the scheduler's address to ``Client``.
from dask.distributed import Client

local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
with Client(n_workers=2, **local) as client:
    remote = sampler.run(y, draws=3000, seed=1, executor=client)
print("The same draws:", remote.equals(long))

# %%
# What warm-up tuned is in the result's attributes. State it, and it is not tuned again.
estimator = qn.estimators.GuidedFilter(particles=long.attrs["particles"])
proposal = qn.proposals.QuasiNewton(step_size=long.attrs["step_size"], memory=long.attrs["memory"])
again = qn.Sampler(model, estimator, proposal).run(y, warmup=400, seed=2)
figure = qn.plots.overview(again, model=model)

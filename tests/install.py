"""Install from a wheel, an sdist and a git URL, with no extras, outside the checkout."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIRST_USE = """
import importlib.resources
import xarray as xr
import qnmh_framework as qn

model = qn.models.LinearGaussian()
y = model.simulate({"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}, 200, seed=0)["observed"]
result = qn.Sampler("lgss").run(y, seed=1, checkpoint="run.nc")
result.to_netcdf("result.nc")
assert xr.load_dataset("result.nc").identical(result)
assert abs(qn.summary(result).loc["sigma_v", "mean"] - 1) < 0.2
assert importlib.resources.files(qn).joinpath("py.typed").is_file()
for extra, use in ("plots", lambda: qn.plots.overview(result)), ("testing", qn.testing.memories):
    try:
        use()
    except ImportError as error:
        assert f"qnmh-framework[{extra}]" in str(error)
    else:
        raise AssertionError(f"{extra} should be missing")
"""


def run(*command, folder):
    subprocess.run(command, cwd=folder, check=True)


def works(python):
    return (
        shutil.which(python) and subprocess.run([python, "-V"], capture_output=True).returncode == 0
    )


with tempfile.TemporaryDirectory() as built:
    run(sys.executable, "-m", "build", "--outdir", built, ROOT, folder=built)
    sources = *Path(built).glob("*.whl"), *Path(built).glob("*.tar.gz"), f"git+{ROOT.as_uri()}"
    for python in filter(works, ["python3.14"]):
        for source in sources:
            with tempfile.TemporaryDirectory() as folder:
                run(python, "-m", "venv", "venv", folder=folder)
                run("venv/bin/pip", "install", "--quiet", source, folder=folder)
                run("venv/bin/python", "-c", FIRST_USE, folder=folder)
                print(f"{python}, {source}: fits, saves and loads", flush=True)

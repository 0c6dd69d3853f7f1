import argparse
import importlib.util
import sys
import warnings

import qnmh_framework as qn

from . import fits, panels, passes, published, runs, structure, suite

SECTIONS = {
    "peers": passes.peers,
    "kalman": passes.kalman,
    "numpy": passes.numpy_path,
    "scaling": passes.scaling,
    "seasonal": structure.seasonal,
    "parts": structure.independent_series,
    "sizes": structure.compile_times,
    "epidemic": structure.epidemic,
    "square-root": structure.square_root,
    "panels": panels.scaling,
    "fits": fits.beside_statsmodels,
    "bitcoin": runs.bitcoin,
    "guided": runs.guided,
    "cores": runs.cores,
    "startup": runs.startup,
    "published": suite.beside_numpyro,
}

parser = argparse.ArgumentParser()
parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)}; by default all")
parser.add_argument("--particles-python", help="a Python that has the `particles` package")
parser.add_argument(
    "--baseline", help="a script with linear_gaussian(y) and leverage(y), to compare"
)
parser.add_argument(
    "--cases",
    nargs="+",
    choices=published.CASES,
    default=list(published.CASES),
    help="the models of the section `published`; by default all",
)
options = parser.parse_args()
options.hand_written = None
if options.baseline:
    spec = importlib.util.spec_from_file_location("hand_written", options.baseline)
    options.hand_written = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(options.hand_written)
warnings.simplefilter("ignore", qn.SamplingWarning)
for name in options.sections or SECTIONS:
    print(f"\n== {name}", flush=True)
    SECTIONS[name](options)

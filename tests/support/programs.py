"""Random models, written with everything that docs/fast.md says is compiled.

An entry of ``TABLE`` is an expression with a letter for each operand, which says what it takes:
``f`` a float, ``i`` an integer, ``b`` a boolean, ``n`` a float or an integer, ``a`` any of them;
``v``, ``k`` and ``c`` three floats, integers or booleans, ``w`` any of them; ``m`` a 2 x 2 matrix.
A capital may also be one of Python's own numbers.
"""

import re
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import special

import qnmh_framework as qn
from qnmh_framework.distributions import Normal, Simulator

EDGES = (0.0, 1.0, -1.0, 0.5, 2.0, 3.0, -2.5, 0.3, 12.0, 1e-9, 1e18, 800, -800, np.inf, -np.inf)
FINITE_EDGES = tuple(float(edge) for edge in EDGES if np.isfinite(edge))
NOT_A_NUMBER = -123.456  # stands for NaN in a state, as a filter drops a particle that holds NaN

OF_ONE_NUMBER = (
    "np.exp np.exp2 np.expm1 np.log np.log2 np.log10 np.log1p np.sqrt np.cbrt np.sin np.cos np.tan "
    "np.arcsin np.arccos np.arctan np.sinh np.cosh np.tanh np.arctanh np.sign np.floor np.ceil "
    "np.trunc np.rint np.round np.isnan np.isinf np.isfinite np.nan_to_num special.expit "
    "special.logit special.log_expit special.gammaln special.digamma special.ndtr "
    "special.log_ndtr special.erf np.arcsinh np.arccosh np.deg2rad np.rad2deg"
)
OF_TWO_NUMBERS = (
    "np.logaddexp np.hypot np.arctan2 special.xlogy special.xlog1py np.fmin np.fmax np.heaviside"
)
REDUCTIONS = "sum prod mean var std max min any all cumsum cumprod"
FORMULAS = (
    *(f"{name}({{n}})" for name in OF_ONE_NUMBER.split()),
    *(f"{name}({{f}}, {{N}})" for name in OF_TWO_NUMBERS.split()),
    *(f"np.{name}({{w}})" for name in REDUCTIONS.split()),
    *(f"{{a}} {sign} {{A}}" for sign in ("+", "*", "/", "<", "<=", ">", ">=", "==", "!=")),
    *(f"{{A}} {sign} {{n}}" for sign in ("+", "-", "*", "/", "//", "%", "<")),
    *(f"{{n}} {sign} {{A}}" for sign in ("-", "//", "%")),
    *(f"{{i}} {sign} {{I}}" for sign in ("+", "-", "//", "%", "&", "|", "^")),
    *(f"{{b}} {sign} {{B}}" for sign in ("+", "*", "&", "|", "^", "==")),
    *(f"{{w}} {sign} {{A}}" for sign in ("+", "*", "/", ">")),
    # NumPy's scalars and its arrays disagree on (-inf) ** 0.5.
    *("np.maximum({f}, -1e300) ** {A}", "{f} ** -2.5", "{f} ** {I}", "{F} ** {i}", "0.3 ** {n}"),
    *("({i} % 9) ** ({i} % 5)", "2.0 ** {i}", "np.square({f})"),
    *("{i} % 99 << {i} % 4", "{i} >> {i} % 4", "{i} & {b}", "~{i}", "~{b}", "~{c}", "{c} + {c}"),
    *("-{n}", "abs({a})", "np.round({f}, 1)", "np.round({i}, -1)", "np.floor({v})"),
    *("np.logical_and({a}, {A})", "np.logical_or({a}, {A})", "np.logical_not({a})"),
    "special.betaln(0.5 + abs(tame({f})), 0.5 + abs(tame({f})))",
    *("{a}.astype(float)", "{a}.astype(bool)", "tame({f}).astype(int)", "{c}.astype(int)"),
    # Choices
    *("np.where({a}, {A}, {A})", "np.where({c}, {w}, {A})", "np.isin({a}, [0, 1, 3])"),
    "np.select([{b}, {b}], [{a}, {A}], {A})",
    *("np.minimum({a}, {A})", "np.maximum({A}, {a})", "np.maximum({w}, {w})"),
    *("np.clip({n}, {N}, {N})", "np.clip({n}, {N}, None)", "{v}.clip(max={N})"),
    "np.nan_to_num({f}, nan=2.0, posinf=5.0, neginf=-5.0)",
    # Arrays
    *("np.array([{a}, {A}, {A}])", "np.array([{b}, {b}, {B}])", "np.array([{i}, {I}, {i}])"),
    *("np.array([[{f}, {A}], [{A}, {a}]])", "np.stack([{v}[:2], {w}[1:]])", "{m}.T", "{w}[::-1]"),
    *("np.zeros(3) + {a}", "np.ones(3) * {a}", "np.eye(2) * {a}", "np.full(3, {a})"),
    *("np.zeros_like({w})", "np.diag({v}[:2])", "np.diag({m})", "np.outer({v}[:2], {w}[1:])"),
    *("np.concatenate([{w}[1:], [{a}]])", "np.roll({w}, 1)", "np.diff({v})", "{w}[1]"),
    *("{w} @ {w}", "np.dot({w}, {w})", "{m} @ {m}", "{m} @ {w}[:2]", "np.linalg.norm({v})"),
    *("{v}.sum(where={c})", "{v}.mean(where=np.array([True, False, True]))", "{c}.sum()"),
    *("{v}.max(initial={N})", "{m}.sum(axis=0)", "{m}.min(axis=1, keepdims=True)", "sum({w})"),
    *("{v}.std(ddof=1)", "filled({a}, {A})", "np.linalg.cholesky(definite({m}))"),
    *("np.linalg.solve(definite({m}), tame({v}[:2]))", "np.linalg.inv(definite({m}))"),
    *("np.linalg.det(definite({m}))", "np.linalg.slogdet(definite({m}))[1]"),
    # Searches
    *("np.interp({n}, [-1, 0.5, 3], [2, -1, 0])", "np.searchsorted([-1, 0.5, 3], {n})"),
    *("np.digitize({n}, [-1, 0.5, 3])", "np.sort({v})", "np.argmax({v})", "np.argmin({k})"),
    # Indices
    *("{w}[{i} % 3]", "{w}[-1 - {i} % 3]", "{m}[{i} % 2, {i} % 2]", "{m}[{i} % 2]", "{v}[{k} % 3]"),
    *("LONG[{i} % 40]", "WHOLE[{i} % 4]", "[0.5, 2.0, 7.0][{i} % 3] * {f}", "marked({i} % 3, {a})"),
    "np.take({w}, {i} % 3)",
)
# Each method of `rng`, with how many arguments it takes.
VARIATES = {
    **dict.fromkeys(("standard_normal", "random"), 0),
    **dict.fromkeys(("exponential", "chisquare", "standard_t", "poisson"), 1),
    **dict.fromkeys(("normal", "lognormal", "uniform", "laplace", "gamma", "beta"), 2),
    **dict.fromkeys(("binomial", "negative_binomial"), 2),
}
DRAWS = tuple(f"rng.{name}({', '.join(['{N}'] * count)})" for name, count in VARIATES.items())
TABLE = FORMULAS + DRAWS

LITERALS = {
    "f": ("0.0", "1.0", "0.5", "-2.5", "np.inf", "-np.inf", "np.nan"),
    "i": ("0", "1", "2", "-3"),
    "b": ("True", "False"),
}
UNIONS = {"n": "fi", "a": "fib", "w": "vkc"}
LETTERS = {(): "fib", (3,): "vkc", (2, 2): "m"}  # by shape: for floats, integers and booleans
GIVEN = (
    *("x[0]", "x[1]", "step.t", "x[0] > x[1]", "x[:3]", "x[:4].reshape(2, 2)", "theta.free"),
    *("theta.fixed", "step.u", "step.y_prev", "np.log(x[2])", "step.t % 3 == 0"),
    *("tame(x[3]).astype(int)", "theta.fixed * x[2] < 1", "x[1:4] > 0", "step.t - np.arange(3)"),
)
OPERANDS = 4  # the first components of the state, which are drawn afresh at each time


def tame(value):
    return np.clip(np.nan_to_num(value), -9, 9)


def definite(matrix):
    return tame(matrix) @ tame(matrix).T + np.eye(2)


def filled(first, last):
    out = np.zeros(3)
    out[0], out[-1] = first, last
    out[:2] += 1
    return out


def marked(place, value):
    out = np.ones(3)
    out[place] = value
    return out


def some_edge(rng):
    u = rng.random() * (len(EDGES) + 2)
    return np.select([u < k + 1 for k in range(len(EDGES))], EDGES, 4 * (u - len(EDGES) - 1))


NAMES = {
    "np": np,
    "special": special,
    "LONG": np.sqrt(np.arange(40.0)),
    "WHOLE": np.array([3, -1, 0, 8]),
    **{function.__name__: function for function in (tame, definite, filled, marked)},
}


class Program(NamedTuple):
    """Line ``k`` gives the value ``v<k>``. The state holds those after the ``GIVEN`` lines."""

    lines: tuple[str, ...]
    size: int
    free: float
    fixed: float
    in_helper: bool

    def model(self):
        body = "".join(f"    v{k} = {line}\n" for k, line in enumerate(self.lines))
        results = "".join(f"v{k}, " for k in range(len(GIVEN), len(self.lines)))
        names = NAMES | {"__name__": "generated"}
        exec(f"def compute(self, theta, x, step, rng):\n{body}    return [{results}]", names)
        program, helper = self, names["compute"]

        class Generated(qn.StateSpaceModel):
            free = qn.parameter(Normal(0, 1))
            fixed = qn.parameter(program.fixed)
            method = helper

            def initial(self, theta):
                return Simulator(lambda rng: state(rng, [np.zeros(program.size)]))

            def transition(self, theta, x, step):
                if program.in_helper:
                    return Simulator(lambda rng: state(rng, helper(None, theta, x, step, rng)))
                return Simulator(lambda rng: state(rng, self.method(theta, x, step, rng)))

            def observation(self, theta, x, step):
                return Normal(0, 1)

        return Generated()


def state(rng, values):
    numbers = np.concatenate([np.ravel(1.0 * value) for value in values])
    operands = [some_edge(rng) for _ in range(OPERANDS)]
    return np.concatenate([np.array(operands), np.where(np.isnan(numbers), NOT_A_NUMBER, numbers)])


class _Example(NamedTuple):
    """Stands for both ``theta`` and ``step``, to learn the kind of each line."""

    free = fixed = u = y_prev = np.float64(0.5)
    t: np.int64 = np.int64(1)


def write(entries, choose, free=0.5, fixed=0.0, in_helper=False):
    """A program with a line for each entry. ``choose`` picks each operand from a list."""
    names = NAMES | {"x": np.ones(OPERANDS), "theta": _Example(), "step": _Example()}
    lines, pools, size = [], {letter: [] for letter in "fibvkcm"}, 0

    def operand(match):
        letters = UNIONS.get(match[1].lower(), match[1].lower())
        found = [name for letter in letters for name in pools[letter]]
        if match[1].isupper():
            found += [f"({text})" for letter in letters for text in LITERALS[letter]]
        return choose(found)

    for k, entry in enumerate((*GIVEN, *entries)):
        lines.append(re.sub(r"\{(\w)\}", operand, entry))
        if entry in DRAWS:  # no line reads a draw, so that the others can be repeated
            size += 1
            continue
        with np.errstate(all="ignore"):
            value = names[f"v{k}"] = eval(lines[-1], names)
        size += value.size if k >= len(GIVEN) else 0
        letters, place = LETTERS.get(value.shape, ""), "fib".index(value.dtype.kind)
        if place < len(letters):
            pools[letters[place]].append(f"v{k}")
    return Program(tuple(lines), size, free, fixed, in_helper)


@st.composite
def programs(draw, lines):
    rng = draw(st.randoms(use_true_random=True))  # Hypothesis's own choices repeat too often
    entries = [rng.choice(TABLE) for _ in range(draw(st.integers(lines // 2, lines)))]
    free, fixed = (draw(st.sampled_from(FINITE_EDGES)) for _ in range(2))
    return write(entries, rng.choice, free, fixed, draw(st.booleans()))

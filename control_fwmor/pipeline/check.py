"""Step 1: the user's arguments become a `Call`. Only a sparse weight is long work."""

import numbers
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..inputs import checks
from ..inputs.convert import NamedSystem, convert_system, find_common_time_base
from ..inputs.names import choose_names
from ..inputs.step_weight import is_step, make_step_weight
from ..inputs.weights import accept_weights, check_sizes, fit_weights
from ..large.substitute import Substitutes
from ..lti.weights import Weight
from ..methods.catalog import METHODS, Method
from ..problem.loop import Loop
from ..runtime import warn

_SOLVERS = ("auto", "dense", "sparse", "slicot")


@dataclass
class Options:
    """The keywords that all methods take."""

    max_error: float | None = None
    full_output: bool = False
    solver: str = "auto"
    alpha: float | None = None
    name: str | None = None
    inputs: Any = None
    outputs: Any = None
    progress: bool | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        checks.check_flag(self.full_output, "full_output")
        checks.check_choice(self.solver, "solver", _SOLVERS)
        if self.progress is not None:
            checks.check_flag(self.progress, "progress")
        if self.max_error is not None:
            self.max_error = checks.check_number(self.max_error, "max_error", above=0)
            if self.max_error >= 1:
                warn(
                    f"max_error={self.max_error:g} allows an error as large as the model itself, "
                    f"because it is a share and no percentage; for {self.max_error:g}%, give "
                    f"max_error={self.max_error / 100:g}"
                )
        if self.alpha is not None:
            self.alpha = checks.check_number(self.alpha, "alpha")
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor; got {self.executor!r}"
            )


@dataclass(frozen=True, eq=False)
class Call:
    """What the user asked for. A measurement needs only the first four fields."""

    model: NamedSystem
    Wi: Weight
    Wo: Weight
    options: Options
    method: Method = field(default_factory=Method)
    orders: tuple[int, ...] = ()  # empty if `max_error` is to choose one
    several: bool = False  # whether lists are returned
    names: dict[str, Any] = field(default_factory=dict)  # of the result and its signals
    init: NamedSystem | None = None
    loops: tuple[Loop, ...] = ()
    estimated: bool = False  # whether a weight, or the plant of the loop, is a surrogate
    step: bool = False  # whether a weight is "step"


def check(
    method: Method,
    options: Options,
    sys: Any,
    r: Any,
    Wi: Any,
    Wo: Any,
    loops: tuple[Loop, ...] = (),
) -> Call:
    orders = check_orders(r, options)
    start = getattr(method, "init", "")
    init = None if isinstance(start, str) else convert_system(start, "init")
    call = check_weighted_model(sys, Wi, Wo, options, init)
    model = call.model
    method = method.for_step() if call.step else method
    method.check(call.Wi, call.Wo, options.max_error)
    checks.check_ports_are_paired(method.passivity, model.shape, model.name)
    names = choose_names(model, options.name, options.inputs, options.outputs)
    if options.alpha is not None:
        _check_alpha(options.alpha, bool(model.dt))
    if init is not None:
        _check_init(init, model, orders)
    return replace(
        call, method=method, orders=orders, several=checks.is_sequence(r), names=names, init=init,
        loops=loops, estimated=call.estimated or any(loop.estimated for loop in loops),
    )  # fmt: skip


def check_weighted_model(
    sys: Any, Wi: Any, Wo: Any, options: Options, *others: NamedSystem | None
) -> Call:
    """Convert the model and its weights, in the time base that they share with any `others`."""
    model = convert_system(sys, "sys")
    if is_step(Wi) and is_step(Wo):
        raise ValueError("Wi and Wo are both 'step', which would be a ramp; give it only once")
    step = is_step(Wi) or is_step(Wo)
    if step:
        model = replace(model, dt=model.dt or 0)
        Wi = make_step_weight(model, "Wi") if is_step(Wi) else Wi
        Wo = make_step_weight(model, "Wo") if is_step(Wo) else Wo
    return replace(attach_weights(model, Wi, Wo, options, *others), step=step)


def attach_weights(
    model: NamedSystem, Wi: Any, Wo: Any, options: Options, *others: NamedSystem | None
) -> Call:
    """Do the same for a model that is converted already, or for the outline of measured data."""
    if is_step(Wi) or is_step(Wo):
        raise ValueError(
            "the weight 'step' needs a model, and not samples; fit them with match_dc and a high "
            "order first, and then give that model to fwh2red with the weight 'step'"
        )
    given = accept_weights(Wi, Wo)
    systems = [W for W in given if isinstance(W, NamedSystem)]
    model = replace(model, dt=find_common_time_base(model, *systems, *others))
    check_sizes(given, model)
    substitutes = Substitutes(model.dt, options.progress, options.executor)
    Wi, Wo = (substitutes.weight(W) if isinstance(W, NamedSystem) else W for W in given)
    estimated = any(isinstance(W, NamedSystem) and W.estimated for W in (Wi, Wo))
    return Call(model, *fit_weights((Wi, Wo), model.shape, model.dt), options, estimated=estimated)


def check_orders(r: Any, options: Options) -> tuple[int, ...]:
    if (r is None) == (options.max_error is None):
        fault = "one is needed" if r is None else "not both"
        if r is not None and not (isinstance(r, numbers.Real) or checks.is_sequence(r)):
            fault += ", and as the argument after the system is r, name the weights, as in Wi=band"
        raise ValueError(f"give either the order r or max_error; {fault}")
    return () if r is None else tuple(checks.check_orders(r))


def sort_keywords(method: str, keywords: dict[str, Any]) -> tuple[Method, Options]:
    """Split keywords into those of the named method and those that all methods take."""
    kind = METHODS[checks.check_choice(method, "method", tuple(METHODS))]
    own, common = ([f.name for f in fields(cls) if f.init] for cls in (kind, Options))
    if unknown := [key for key in keywords if key not in own + common]:
        raise TypeError(
            f"the method {method} has no option {unknown[0]!r}; it takes {', '.join(own + common)}"
        )
    return (
        kind(**{key: keywords[key] for key in own if key in keywords}),
        Options(**{key: keywords[key] for key in common if key in keywords}),
    )


def _check_alpha(alpha: float, discrete: bool) -> None:
    if discrete and not 0 <= alpha <= 1:
        raise ValueError(f"alpha is a pole radius in discrete time, from 0 to 1; got {alpha}")
    if not discrete and alpha > 0:
        raise ValueError(f"alpha is a pole's real part and must not exceed 0; got {alpha}")


def _check_init(init: NamedSystem, model: NamedSystem, orders: tuple[int, ...]) -> None:
    if init.shape != model.shape:
        raise ValueError(
            f"init must have the shape of {model.name}, {model.shape}; got {init.shape}"
        )
    if len(set(orders)) != 1 or init.n > orders[0]:
        raise ValueError(f"init has {init.n} states, so ask for the single order r={init.n}")

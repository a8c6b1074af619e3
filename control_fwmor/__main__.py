"""The demo: `python -m control_fwmor` reduces the model of order 1006 with every method."""

import time
import warnings
from typing import Any

import control_fwmor as fw

_ORDERS = (1, 4, 6)
_METHODS: dict[str, tuple[Any, dict[str, Any]]] = {
    "fwbt": (fw.fwbt, {}),
    "fwbt, Lin-Chiu": (fw.fwbt, {"gramians": "lin-chiu"}),
    "fwbt, stable": (fw.fwbt, {"gramians": "stable"}),
    "fwbt, approximate": (fw.fwbt, {"gramians": "approximate"}),
    "fwitia": (fw.fwitia, {}),
    "fwh2red, refine=False": (fw.fwh2red, {"refine": False}),
    "fwh2red": (fw.fwh2red, {}),
}


def main() -> None:
    sys, Wi, Wo = fw.examples.penzl()
    print(f"Penzl's model of order {sys.nstates}, weighted from 10 to 15 rad/s")
    print(f"{'order':>5}  {'method':<22}{'weighted H2 error':>18}{'seconds':>9}")
    for r in _ORDERS:
        for label, (reduce, options) in _METHODS.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fw.ReductionWarning)  # the table says it
                began = time.perf_counter()
                _, info = reduce(sys, r, Wi, Wo, full_output=True, **options)
                seconds = time.perf_counter() - began
            error = f"{info.error:#.4g}" if info.stable else "unstable"
            remark = "" if info.converged else "  not converged"
            print(f"{r:>5}  {label:<22}{error:>18}{seconds:>9.2f}{remark}")


if __name__ == "__main__":
    main()

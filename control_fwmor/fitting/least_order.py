"""The search for the least order whose fit reaches a given error."""

from ..optimize.least_order import find_least_order
from ..optimize.models.settings import SETTINGS
from .diagnosis import Diagnosis
from .evidence import Fitted, Fitting
from .residuals import PARAMETER_LUCK, add_luck, count_turns, is_noise, relative_error
from .restraint import FreeFit

_PATIENCE = 6  # orders without a real gain, after which the search ends
_STATES_PER_TURN = 2  # that a delay needs before its error begins to fall
_STRIDE = 8  # high orders are tried in steps of one part in so many


def _list_orders(least: int, highest: int) -> list[int]:
    orders = [least]
    while (last := orders[-1]) < highest:
        stride = 2 * (last // (2 * _STRIDE)) if last >= SETTINGS.high_fit_order else 1
        orders.append(min(last + stride, highest))
    return orders


class RisingFits:
    """Raises the order until a fit meets `max_error`, or more states gain only what luck would."""

    def __init__(self, fitting: Fitting, diagnosis: Diagnosis, max_error: float) -> None:
        self._fitting = fitting
        self._diagnosis = diagnosis
        self._max_error = max_error
        self._latest = self._best = fitting.minimize(0, None)  # the best is the last real gain
        self._wild: FreeFit | None = None  # the first fit to reach max_error, if only unrestrained
        self._is_explained = False  # whether another warning says why the search has ended

    def find(self, least: int, highest: int) -> Fitted:
        fitting, max_error = self._fitting, self._max_error
        found = find_least_order(
            self._fit,
            _list_orders(least, highest),
            lambda fit: fit is not None,
            gives_up=self._gives_up,
        )
        if found.result is not None:
            return found.result
        if self._wild and not self._is_explained:
            fitted = fitting.restrain(self._wild, max_error * fitting.table.norm)
            if relative_error(fitted.descent) <= max_error:
                return fitted
            return fitted._replace(
                warnings=(
                    f"passive or max_gain holds the relative error at "
                    f"{relative_error(fitted.descent):.3g}, above max_error={max_error:g}; allow a "
                    "larger max_error",
                )
            )
        fitted = fitting.restrain(self._best)
        if self._is_explained:
            return fitted
        cause = "would fit only noise" if is_noise(self._best.descent) else "hardly lower it"
        message = (
            f"the relative error stays at {relative_error(fitted.descent):.3g}, above "
            f"max_error={max_error:g}, and more states {cause}; allow a larger max_error"
        )
        return fitted._replace(warnings=(message,))

    def _fit(self, order: int) -> Fitted | None:
        """Return the fit of the next order if it meets `max_error`, also once it is restrained."""
        if order:
            self._latest = self._fitting.minimize(order, self._latest.descent)
        if relative_error(self._latest.descent) > self._max_error:
            return None
        fitted = self._fitting.restrain(self._latest)
        if relative_error(fitted.descent) <= self._max_error:
            return fitted
        self._wild = self._wild or self._latest
        return None

    def _gives_up(self, order: int, _: Fitted | None) -> bool:
        expired = self._fitting.run.expired
        latest = self._latest.descent
        best = self._best.descent
        if self._wild and (order >= self._wild.descent.order + _PATIENCE or expired):
            return True
        more = order - best.order
        parameters = more * sum(self._fitting.extrapolation.units.shape)
        if best.error > add_luck(latest, PARAMETER_LUCK * parameters):
            self._best = self._latest
        elif more >= _PATIENCE + _STATES_PER_TURN * count_turns(best):
            return True
        self._is_explained = expired or (order >= _PATIENCE and self._diagnosis.has_degrees(latest))
        return self._is_explained

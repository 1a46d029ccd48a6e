"""The functions of a run's extensions, called so that a mistake in one is explained."""

import logging
from collections.abc import Iterable
from typing import Any

import ufl

from bucklex.case.messages import suggestion
from bucklex.case.schema import Case
from bucklex.case.stage import BUILT_IN_RESPONSES
from bucklex.errors import InputError
from bucklex.extension import Extension, State, Term, describe_failure

log = logging.getLogger(__name__)

_GIVES_A_STRESS = ("material", "prestress")


class Terms:
    def __init__(self, extensions: Iterable[Extension] = ()) -> None:
        self._merged = Extension()
        for extension in extensions:
            for kind, function in extension._terms.values():
                self._merged._add(kind, function)

    def of(self, *kinds: str) -> dict[str, Term]:
        return {name: _checked(name, k, term) for k in kinds for name, term in self._merged._of(k)}

    @property
    def names(self) -> list[str]:
        return sorted(self._merged._terms)

    def check_against(self, case: Case) -> None:
        loads, responses = self.of("load", "prestress"), self.of("response", "eigenvalue")
        wanted = [("needs", name, self.names) for name in case.needs]
        for n, load in enumerate(case.load, start=1):
            wanted += [(f"load[{n}].function", load.function, list(loads))] if load.function else []
        for n, stage in enumerate(case.optimize, start=1):
            own = sorted(stage.responses - BUILT_IN_RESPONSES)
            wanted += [(f"optimize[{n}]", name, list(responses)) for name in own]
        for key, name, known in wanted:
            if name not in known:
                remedy = (
                    suggestion(name, known) if known else "Name its module with --extend FILE.py."
                )
                raise InputError(f"{key}: no extension gives {name!r}. {remedy}")
        if ours := sorted(BUILT_IN_RESPONSES & responses.keys()):
            raise InputError(
                f"the extension's {ours[0]} has a built-in response's name. Rename it."
            )
        if self.of("material") and case.mesh.element == "incompatible":
            raise InputError(
                'an extension\'s material needs mesh.element = "linear" or "quadratic".'
            )
        if self.of("material") and any(load.temperature is not None for load in case.load):
            raise InputError(
                "load.temperature knows only [material], not an extension's. Write the thermal "
                "stress as a prestress of the extension."
            )
        if case.nonlinear and (linear := list(self.of("material", "prestress"))):
            raise InputError(f"[nonlinear] does not take the extension's {linear[0]}. Remove one.")
        if case.periodic and self.names != list(self.of("material")):
            raise InputError("a [periodic] unit cell takes only a material from an extension.")
        for name in sorted(loads.keys() - {load.function for load in case.load}):
            log.warning('No [[load]] has function = "%s", so that load does not act.', name)


def _checked(name: str, kind: str, function: Term) -> Term:
    def checked(state: State) -> Any:
        try:
            result = function(state)
        except Exception as error:
            raise InputError(
                f"the extension's {name}{describe_failure(error, function.__code__.co_filename)}"
            ) from error
        if kind in _GIVES_A_STRESS:
            if getattr(result, "ufl_shape", None) != state.strain.ufl_shape:
                raise InputError(f"the extension's {name} must return a stress, as a UFL tensor.")
        elif not isinstance(result, ufl.Form) or result.arguments():
            raise InputError(
                f"the extension's {name} must return a UFL form. Multiply by state.dx, or by "
                "state.ds(where)."
            )
        return result

    return checked

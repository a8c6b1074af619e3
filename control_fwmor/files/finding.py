"""Finding the one model among a file's variables, by the usual names or by the user's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .variables import Opaque, Unread, Unusable, Variables

FIRST_ORDER = ("a", "b", "c", "d", "e", "ts", "dt")
SECOND_ORDER = ("m", "k", "damping", "cp", "cv")
_MASS = re.compile(r"[me]m?(_?mat(rix)?|\d)?|.*mass.*", re.I)  # names that a mass matrix goes by
_DAMPING = re.compile(r"[cde][cd]?(_?mat(rix)?|\d)?|.*damp.*", re.I)
_CONSTRAINT = re.compile(r"[gj]|.*constraint.*", re.I)
_EXAMPLES = {"b": 'B="C.T"', "c": 'C="B.T"'}


@dataclass(frozen=True)
class Reference:
    """A keyword's value, such as "M", "-K", "B.T" or "plant.A"."""

    keyword: str
    name: str
    negated: bool
    transposed: bool

    @classmethod
    def of(cls, keyword: str, text: str) -> "Reference":
        name = text.strip().removeprefix("-").strip()
        return cls(keyword, name.removesuffix(".T"), name != text.strip(), name.endswith(".T"))

    def find(self, variables: Variables) -> tuple[Variables, Any]:
        """The struct that has it, and its value. The letter case counts where it can."""
        for fold in (str, str.lower):
            hits = [
                (struct, value)
                for title, struct in structs(variables)
                for key, value in struct.items()
                if fold(self.name) in map(fold, _names(title, key, value))
            ]
            if len(hits) > 1:
                raise Unusable(
                    f"it has more than one {self.name}; name the struct or the file too, as in "
                    f'{self.keyword}="plant.{self.name}"'
                )
            if hits:
                return hits[0]
        known = sorted({key for _, struct in structs(variables) for key in struct if key[0] != "_"})
        raise Unusable(
            f"it has no {self.name}, which {self.keyword}= names; it has {', '.join(known)}"
        )


def _names(title: str, key: str, value: Any) -> list[str]:
    if isinstance(value, dict | Opaque):
        return []
    file = value.file if isinstance(value, Unread) else ""
    return [key, f"{title}.{key}", *([file, file.partition(".")[0]] if file else [])]


def structs(variables: Variables, name: str = "the top level") -> Iterator[tuple[str, Variables]]:
    yield name, variables
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from structs(value, key)


def is_second_order(variables: Variables) -> bool:
    keys = [{key.lower() for key in struct} for _, struct in structs(variables)]
    first = any("a" in _matrices(struct, FIRST_ORDER) for _, struct in structs(variables))
    return not first and any({"m", "k"} <= names for names in keys)


def only_model(
    variables: Variables, given: Variables, taken: list[Any], home: Variables | None, second: bool
) -> Variables:
    """The parts by lower-case name. `taken` are the variables that keywords have put to use."""
    wanted, main = (FIRST_ORDER + SECOND_ORDER, "k") if second else (FIRST_ORDER, "a")
    candidates = []
    for name, struct in structs(variables):
        if home is None or struct is home:
            own = _matrices(struct, wanted).items()
            found = {key: value for key, value in own if not _among(value, taken)}
            if main in found | given:
                candidates.append((name, (_sorted(found, given) if second else found) | given))
    needed = "mbc" if second else "bc"
    missing = {name: [k for k in needed if k not in found] for name, found in candidates}
    for name, found in candidates:
        missing[name] = [key for key in missing[name] if key != "c" or "cv" not in found]
    complete = [(name, found) for name, found in candidates if not missing[name]]
    if len(complete) > 1:
        names = " and ".join(name for name, _ in complete)
        raise Unusable(
            f"it holds more than one model, in {names}; choose one, as in "
            f'{main.upper()}="{complete[-1][0]}.{main.upper()}"'
        )
    if complete:
        outer = _matrices(variables, ("ts", "dt"))
        inner = complete[0][1]
        return inner if inner.keys() & {"ts", "dt"} else outer | inner
    if candidates:
        raise Unusable(_lacking(missing[candidates[0][0]], main, candidates[0][1]))
    if any(isinstance(v, Opaque) for _, struct in structs(variables) for v in struct.values()):
        raise Unusable(
            "it holds an opaque MATLAB object, such as an ss model; in MATLAB, run "
            "[A, B, C, D, Ts] = ssdata(sys) and save those"
        )
    raise Unusable(
        f"it holds no matrix named {main.upper()}; name the variables by keywords, as in "
        'A="-stiffness", E="mass", or for a structure M="mass", K="stiffness"'
    )


def _lacking(missing: list[str], main: str, found: Variables) -> str:
    example = _EXAMPLES[missing[0]] if missing in (["b"], ["c"]) else f'{missing[0].upper()}="name"'
    names = " and ".join(key.upper() for key in missing) + (" are" if missing[1:] else " is")
    return (
        f"it has {main.upper()}, but {names} missing; pass a matrix or the name of a variable, as "
        f"in {example}"
        + " (a square C is taken as the damping)"
        * ("damping" in found and "c" in missing)
    )


def _sorted(found: Variables, given: Variables) -> Variables:
    """The parts of a structure, whose damping goes by D, E or C in one collection or another."""
    shape, found = _shape((found | given)["k"]), dict(found)
    if "damping" not in found | given:
        square = [key for key in "de" if key in found and _shape(found[key]) == shape]
        square = square or [key for key in "c" if key in found and _shape(found[key]) == shape]
        if len(square) > 1:
            raise Unusable('both D and E could be the damping; say which, as in damping="E"')
        if square:
            found["damping"] = found.pop(square[0])
    found.pop("e", None)
    if _shape(found.get("d")) == shape != _shape((found | given).get("b")):  # no feedthrough
        del found["d"]
    return found | ({"c": found.pop("cp")} if "cp" in found else {})


def left_out(variables: Variables, used: list[Any], found: Variables) -> Iterator[str]:
    """Files with the name of a part that is missing, and matrices that look like such a part."""
    second = "k" in found
    main, part, like = ("k", "damping", _DAMPING) if second else ("a", "e", _MASS)
    shape = _shape(found.get(main, ()))
    for _, struct in structs(variables):
        own = _matrices(struct, (main,))
        if main in own and not any(_among(value, used) for value in struct.values()):
            continue  # another model's
        massive = second or "e" in found or any(map(_MASS.fullmatch, struct))
        for key, value in struct.items():
            file, size = value.file if isinstance(value, Unread) else "", _shape(value)
            if file and value.read is None:
                if key.lower() not in found:
                    yield file
            elif not _among(value, used) and len(size) == 2 and size != (1, 1):
                spare = size == shape and part not in found and (file or like.fullmatch(key))
                binds = massive and _CONSTRAINT.fullmatch(key) and min(size) < max(size) in shape
                seen = second and key.lower() in ("c", "cp") and size[1:] == shape[1:]
                if spare or binds or seen:
                    yield file or key


def _among(value: Any, values: list[Any]) -> bool:
    return any(value is other for other in values)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def _matrices(struct: Variables, wanted: tuple[str, ...]) -> Variables:
    """The wanted variables by lower-case name. Where both cases occur, that of A wins."""
    usable = [
        key
        for key, value in struct.items()
        if not isinstance(value, dict | Opaque) and getattr(value, "read", True)
    ]
    if set("ABCabc") <= set(usable):
        raise Unusable(
            "it holds more than one model, as A, B, C and as a, b, c; save one on its own"
        )
    upper = "A" in usable and not set("abc") <= set(usable)
    uniform = set("ABC" if upper else "abc") <= set(usable)
    found: Variables = {}
    for key in sorted(usable, key=lambda key: key.isupper() == upper):
        stray = uniform and key.isupper() != upper and key.lower() in "de"
        if key.lower() in wanted and not (stray and not _fits(struct, key, upper)):
            found[key.lower()] = struct[key]
    return found


def _fits(struct: Variables, key: str, upper: bool) -> bool:
    """Whether a d or e in the other letter case has the shape of D or E."""
    if isinstance(struct[key], Unread):
        return True
    A, B, C = (struct[name] for name in ("ABC" if upper else "abc"))
    n, shape = max(np.shape(A), default=1), np.shape(struct[key])
    if key.lower() == "e":
        return shape == (n, n)
    return bool(np.prod(shape) * n * n == np.prod(np.shape(B)) * np.prod(np.shape(C)))

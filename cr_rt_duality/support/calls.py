"""Calls that do not fit a signature, refused with the arguments that exist."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Collection, Sequence
from dataclasses import Field
from functools import wraps
from typing import Any

from ..errors import ArgumentError, InputError, closest_spelling, meant_by


def check_keywords(name: str, given: Collection[str], known: Sequence[str]) -> None:
    """Refuse the keywords that a function or class of this name does not have."""
    faults = []
    for word in (word for word in given if word not in known):
        if meant := meant_by(word, known):
            faults.append(f"{word!r} (did you mean {meant}?)")
        else:
            nearest = closest_spelling(word, known)
            faults.append(repr(word) + f" (the nearest in spelling is {nearest})" * bool(nearest))
    if faults:
        raise ArgumentError(
            f"{name} has no keyword {' and no '.join(faults)}; it takes {', '.join(known)}"
        )


def _check_call(called: Callable, args: tuple, keywords: dict) -> None:
    name, signature = called.__name__, inspect.signature(called)
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        fault = f"{name}: {error}"
    else:
        return
    known = {
        key: one
        for key, one in signature.parameters.items()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD) and not key.startswith("_")
    }
    if all(one.kind != one.VAR_KEYWORD for one in signature.parameters.values()):
        check_keywords(name, keywords, list(known))
    by_position = [key for key, one in known.items() if one.kind != one.KEYWORD_ONLY]
    given = {*by_position[: len(args)], *keywords}
    missing = [key for key, one in known.items() if one.default is one.empty and key not in given]
    if len(args) > len(by_position):
        fault = f"{name} needs the name of each argument"
        fault += f" after {', '.join(by_position)}" * bool(by_position) + ", as in name=value"
    elif missing:
        fault = f"{name} needs {' and '.join(missing)}"
    raise ArgumentError(f"{fault}; it takes {', '.join(known)}")


def checks_arguments[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make wrong arguments an `ArgumentError`. The function's warnings need one more stacklevel."""

    @wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        _check_call(function, args, keywords)
        return function(*args, **keywords)

    return checked


class ChecksArguments(ABCMeta):
    """The same for classes. A dataclass writes its own `__init__`, so no base class could do it."""

    def __call__[T](cls: type[T], /, *args: Any, **keywords: Any) -> T:
        """An instance."""
        if any(isinstance(value, Field) for base in cls.__mro__ for value in vars(base).values()):
            raise InputError(
                f"{cls.__name__} declares data, so put @dataclass(frozen=True, kw_only=True) "
                "above its definition"
            )
        _check_call(cls, args, keywords)
        return super().__call__(*args, **keywords)  # type: ignore[misc]

    @property
    def __signature__(cls) -> inspect.Signature:
        # Otherwise `inspect` would describe `__call__`.
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        return signature.replace(parameters=list(signature.parameters.values())[1:])

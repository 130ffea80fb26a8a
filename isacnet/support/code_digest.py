"""A digest of a user's function, which changes with its code and with the values that it closes over."""

import inspect
import re
from functools import partial
from numbers import Number
from tokenize import TokenError
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from isacnet.support.identity import digest

_DEEPEST = 8


def _names_in(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return sorted({*code.co_names, *inner})


def _text(function: FunctionType) -> Any:
    """The source where there is one, since bytecode differs between versions of Python. Lambdas may share a line."""
    code = function.__code__
    if function.__name__ != "<lambda>":
        try:
            return inspect.getsource(code).strip()
        except (OSError, TokenError):
            # Its file is gone, or no longer holds Python.
            pass
    return _compiled(code)


def _compiled(code: CodeType) -> list[Any]:
    constants = [_compiled(value) if isinstance(value, CodeType) else repr(value) for value in code.co_consts]
    return [code.co_code.hex(), constants, code.co_names]


def _parts(function: FunctionType) -> list[Any]:
    """All that a function reads beside its arguments."""
    known = function.__globals__
    read = [known[name] for name in _names_in(function.__code__) if name in known]
    own = [value for value in read if not isinstance(value, FunctionType) or value.__globals__ is known]
    closure = inspect.getclosurevars(function).nonlocals
    return [own, closure, function.__defaults__, function.__kwdefaults__]


def _described(thing: Any, depth: int) -> Any:
    if thing is None or isinstance(thing, Number | str | bytes):
        return repr(thing)
    if isinstance(thing, ModuleType | type) or depth > _DEEPEST:
        return getattr(thing, "__name__", "")
    if hasattr(thing, "tolist"):
        return thing.tolist()
    if isinstance(thing, FunctionType):
        return [_text(thing), _described(_parts(thing), depth + 1)]
    if isinstance(thing, list | tuple):
        return [_described(item, depth + 1) for item in thing]
    if isinstance(thing, dict):
        return {str(key): _described(value, depth + 1) for key, value in thing.items()}
    if isinstance(thing, partial):
        return _described([thing.func, thing.args, thing.keywords], depth + 1)
    if isinstance(thing, MethodType):
        return _described([thing.__func__, thing.__self__], depth + 1)
    call = getattr(type(thing), "forward", None) or inspect.getattr_static(type(thing), "__call__", None)
    state = getattr(thing, "__dict__", None) or re.sub(r"0x[0-9a-fA-F]+", "", repr(thing))
    return _described([type(thing), call if isinstance(call, FunctionType) else None, state], depth + 1)


def code_digest(function: Any) -> str:
    return digest(_described(function, 0))

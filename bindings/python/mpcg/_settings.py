"""Hands keywords to the policy file's own reader."""

import json
import os
from numbers import Integral, Real
from typing import Any

import numpy as np

from . import _native


def _in_toml(name: str, value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fsdecode(value), ensure_ascii=False)
    raise ValueError(f"`{name}` is a {type(value).__name__}, but a setting is a real number, a bool or a string")


def config(policy: Any = None, equation: str | None = None, **settings: object) -> _native.Config:
    """The policy file's settings, if there is one, under the keywords. A keyword that is None counts as absent."""
    if policy is not None and not isinstance(policy, str | os.PathLike):
        raise ValueError(f"`policy` is a {type(policy).__name__}, but must be the path of a policy file")
    if equation is not None and policy is None:
        raise ValueError("`equation` names a section of a policy file, but there is no `policy`")
    written = [(name, _in_toml(name, value)) for name, value in settings.items() if value is not None]
    return _native.Config(policy, equation, written)

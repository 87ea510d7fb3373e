"""Reads and writes the reference files, which have one line for each case."""

import json
from pathlib import Path

import numpy as np


def path_of(kind):
    return Path(__file__).with_name(f"{kind}.json")


def read(kind):
    return json.loads(path_of(kind).read_text("utf-8")) if path_of(kind).exists() else {}


def write(kind, results):
    lines = (f"{json.dumps(name)}: {json.dumps(result)}" for name, result in results.items())
    path_of(kind).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def listed(values):
    """The values as a flat list of eight digits each, with None for NaN."""
    flat = np.asarray(values, float).ravel()
    return [float(f"{value:.8g}") if np.isfinite(value) else None for value in flat]


def by_name(variables):
    """The values of each variable, with its dimensions in alphabetical order."""
    return {name: listed(one.transpose(*sorted(one.dims))) for name, one in variables.items()}

"""Measure one contender in this process: worker.py SUITE CONTENDER DATA_DIR RESULT_FILE."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import json
import math
import re
import sys
import time
from importlib import metadata
from pathlib import Path

import harness

RUNS, PATIENCE = 3, 6.0  # the best of three runs, but no new run starts after six seconds


def memory_mb(field: str) -> float:
    """Read this process's resident size (VmRSS) or its peak (VmHWM); NaN except on Linux."""
    with contextlib.suppress(OSError):
        if match := re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024 / 1e6
    return math.nan


def reset_peak() -> float:
    """Give freed memory back, so that reusing it counts, and start a new peak from here."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return math.nan
    return memory_mb("VmRSS")


def measure(contender: harness.Contender, folder: Path) -> harness.Measurement:
    """Time a contender, and take the peak memory of its first run."""
    importlib.import_module(contender.needs)
    data = contender.data(folder)
    if contender.warm_up:
        contender.run(contender.warm_up(data))
    before, times, extra = reset_peak(), [], math.nan
    while len(times) < RUNS and sum(times) < PATIENCE:
        started = time.perf_counter()
        llf = contender.run(data)
        times.append(time.perf_counter() - started)
        if len(times) == 1:
            extra = memory_mb("VmHWM") - before
    size = data.memory_usage(deep=True).sum() / 1e6 if hasattr(data, "memory_usage") else math.nan
    version = f"{contender.needs} {metadata.version(contender.needs)}"
    return harness.Measurement(
        min(times), extra, size, None if llf is None else float(llf), version
    )


if __name__ == "__main__":
    suite, name, folder, result = sys.argv[1:]
    measured = measure(harness.load(suite).contenders[name], Path(folder))
    Path(result).write_text(json.dumps(vars(measured)))

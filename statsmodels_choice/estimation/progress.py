"""A progress bar that appears only in long runs, and only where someone can see it."""

from __future__ import annotations

import importlib.util
import sys
import threading
import time
from typing import Any

DELAY = 2.0  # seconds


class Progress:
    """A context in which `update` reports the fraction of the work that is done."""

    _open = threading.local()

    def __init__(self, label: str) -> None:
        self.label, self.began = label, time.monotonic()
        self.bar: Any = None
        self.notebook = "ipykernel" in sys.modules
        watched = self.notebook or bool(getattr(sys.stderr, "isatty", bool)())
        # Fits inside a longer run, such as a bootstrap, leave the bar to that run.
        self.outermost = not getattr(self._open, "flag", False)
        self.shown = (
            watched and self.outermost and threading.current_thread() is threading.main_thread()
        )

    def __enter__(self) -> Progress:
        self._open.flag = True
        return self

    def __exit__(self, *error: object) -> None:
        self._open.flag, self.shown = not self.outermost, False
        if self.bar is not None:
            self.bar.close()

    def update(self, fraction: float, note: str = "") -> None:
        """Move the bar forward, creating it once the delay has passed."""
        if not self.shown or time.monotonic() - self.began < DELAY:
            return
        if self.bar is None:
            if self.notebook and importlib.util.find_spec("ipywidgets") is not None:
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self.bar = tqdm(desc=self.label, total=1.0, leave=False, bar_format=layout)
        self.bar.n = min(max(self.bar.n, fraction), 1.0)
        self.bar.set_postfix_str(note)

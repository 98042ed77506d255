"""What the integration, container and VM tests share. The fixtures are in tests/conftest.py."""

from .bus import BUS_NAME, OBJECT_PATH, Bus, BusError, Typed
from .daemon import Daemon
from .preloaded import is_preloaded
from .process import (ENVIRONMENT, OTHER_USER, TIMEOUT, USER, Lines, attempts, gid_of, open_gate, popen,
                      read_line, run, wait_for_exit)

__all__ = ["BUS_NAME", "ENVIRONMENT", "OBJECT_PATH", "OTHER_USER", "TIMEOUT", "USER", "Bus", "BusError",
           "Daemon", "Lines", "Typed", "attempts", "gid_of", "is_preloaded", "open_gate", "popen",
           "read_line", "run",
           "wait_for_exit"]

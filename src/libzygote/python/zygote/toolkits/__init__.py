"""Preloads for GUI toolkits, which the definitions gtk3, pyqt5 and pyqt6 name. Programs never import them.

Each loads all that the toolkit would before and while it opens the display, but does not open it. None reads
a user's settings or fonts, so that apps with different homes can share one zygote.
"""

import contextlib
import ctypes
import glob
import os
import sys

LIBRARIES = os.path.join("/usr/lib", getattr(sys.implementation, "_multiarch", ""))
# EGL loads the first two by their names. The others hold Mesa's drivers, before and from version 24.2.
MESA = ("libEGL.so.1", "libEGL_mesa.so.0", "dri/swrast_dri.so", "libgallium-*.so")


def load_libraries(folder: str, *patterns: str) -> None:
    """One that is missing or cannot be loaded is skipped, as the toolkit would skip it."""
    for pattern in patterns:
        for path in sorted(glob.glob(os.path.join(glob.escape(folder), pattern))):
            with contextlib.suppress(OSError):
                ctypes.CDLL(path)


def load_qt(folder: str) -> None:
    """Qt starts EGL for every window, also for one that does not use it."""
    load_libraries(os.path.join(LIBRARIES, folder, "plugins"), "platforms/libqwayland-generic.so",
                   "platforms/libqwayland.so", "platforminputcontexts/libcompose*.so",
                   "wayland-shell-integration/libxdg-shell.so",
                   "wayland-graphics-integration-client/libqt-plugin-wayland-egl.so")
    load_libraries(LIBRARIES, *MESA)

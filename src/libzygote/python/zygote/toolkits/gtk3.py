"""The preload of gtk3.zygote."""

from __future__ import annotations

import importlib
import sys

import gi.module

from . import LIBRARIES, load_libraries

# Their classes are set up ahead of time.
WIDGETS = ("Application", "ApplicationWindow", "Box", "Button", "CssProvider", "Entry", "Grid", "HeaderBar",
           "IconTheme", "Image", "Label", "ScrolledWindow", "Settings", "TextView", "Window")


def import_without_display(name: str) -> None:
    """PyGObject opens the display as it imports Gdk or Gtk. Defers that until a program imports it."""
    library = gi.module.get_introspection_module(name)
    init_check, arguments = library.init_check, sys.argv

    def put_off(argv: list[str]) -> tuple[bool, list[str]]:
        overrides = sys._getframe(1).f_globals

        def open_display() -> None:
            overrides["initialized"], overrides["argv"] = init_check(sys.argv)
            if name == "Gtk":
                sys.argv = list(overrides["argv"])

        library.init_check = init_check
        getattr(sys, "zygote_on_import")(open_display)
        return True, []

    library.init_check = put_off
    try:
        importlib.import_module(f"gi.repository.{name}")
    finally:
        library.init_check, sys.argv = init_check, arguments


gi.require_versions({"Gdk": "3.0", "Gtk": "3.0"})
gi.module.get_introspection_module("Gtk")
for namespace in ("GLib", "GObject", "Gio"):
    importlib.import_module(f"gi.repository.{namespace}")
import_without_display("Gdk")
import_without_display("Gtk")

for widget in WIDGETS:
    getattr(sys.modules["gi.repository.Gtk"], widget).list_properties()
load_libraries(LIBRARIES, "gio/modules/*.so", "gtk-3.0/*/immodules/im-wayland.so")

"""A home screen in GTK, with a button for each app that is named on the command line."""

import sys

import gi
import zygote

gi.require_version("Gtk", "3.0")
from gi.repository import Gtk  # noqa: E402


class Main(zygote.Activity):
    def on_create(self, state: bytes | None) -> None:
        self.status = Gtk.Label(label="Super+H: home     Super+Backspace: back     Alt+Tab: switch",
                                wrap=True)
        buttons = Gtk.Box(spacing=24, homogeneous=True, vexpand=True)
        for name in sys.argv[1:]:
            button = Gtk.Button(label=name)
            button.connect("clicked", self.open, name)
            buttons.add(button)

        page = Gtk.Box(orientation=Gtk.Orientation.VERTICAL, spacing=24, margin=48)
        page.add(buttons)
        page.add(self.status)
        self.window = Gtk.Window(title="Home", child=page)
        self.window.show_all()

    def on_destroy(self) -> None:
        self.window.destroy()

    def open(self, button: Gtk.Button, name: str) -> None:
        try:
            self.app.start_activity(name)
        except OSError as error:
            self.status.set_text(str(error.strerror))


zygote.App(Main).attach_glib()
Gtk.main()

"""A small app for each toolkit that has a definition. Each shows a form, and prints what is typed into it.
Qt drops the keys that come before it has handled the focus, so each also prints "focused"."""

GTK3 = """
import gi
gi.require_version("Gtk", "3.0")
from gi.repository import Gtk

entry = Gtk.Entry()
entry.connect("activate", lambda entry: print("typed", entry.get_text(), flush=True))
entry.connect("focus-in-event", lambda *ignored: print("focused", flush=True))
box = Gtk.Box(orientation=Gtk.Orientation.VERTICAL)
for widget in (entry, Gtk.Label(label="Name"), Gtk.Button(label="Save")):
    box.add(widget)
Gtk.Window(child=box).show_all()
Gtk.main()
"""

QT6 = """
import sys
from PyQt6.QtWidgets import QApplication, QLabel, QLineEdit, QPushButton, QVBoxLayout, QWidget

application, window, entry = QApplication(sys.argv), QWidget(), QLineEdit()
entry.returnPressed.connect(lambda: print("typed", entry.text(), flush=True))
application.focusChanged.connect(lambda old, new: new and print("focused", flush=True))
box = QVBoxLayout(window)
for widget in (entry, QLabel("Name"), QPushButton("Save")):
    box.addWidget(widget)
window.show()
application.exec()
"""

# By the name of the definition.
APPS = {"gtk3": GTK3, "pyqt6": QT6}

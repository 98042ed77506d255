"""The preload of pyqt6.zygote."""

from . import load_qt

load_qt("qt6")

"""The preload of pyqt5.zygote."""

from . import load_qt

load_qt("qt5")

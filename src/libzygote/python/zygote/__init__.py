"""Write an app for the zygote activity manager, or launch programs with spawn().

    class Main(zygote.Activity):
        def on_resume(self) -> None:
            print("in front")

    zygote.App(Main).run()

A class serves the component of its name in the manifest. In place of run(), use run_async(), attach_glib()
or attach_qt() to join another event loop. An exception that leaves a callback ends the app. Importing the
module opens nothing, so a zygote can preload it.
"""

from ._app import App
from ._components import Activity, Broadcast, Intent, Provider, Receiver, Result, Service
from ._spawn import Process, spawn

__all__ = ["Activity", "App", "Broadcast", "Intent", "Process", "Provider", "Receiver", "Result", "Service",
           "spawn"]

"""Runs a Python program for `zygotectl learn`, and reports what it imports.

    python THIS REPORT_FD script|module|code OPERAND [ARG...]

The report is described in runtime/runtime.h. Whether a module can be preloaded is for a zygote to say, which
learn tries next. This leaves out only what depends on the run: a module that would tie the zygote to one
directory, terminal or environment, and one that leaves something behind for which a zygote could blame only
its importer. This file imports nothing that the program might, so as not to hide it.
"""
import _thread
import atexit
import builtins
import os
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

STANDARD = os.path.dirname(os.__file__)


class Module:
    def __init__(self, importer: "str | None") -> None:
        self.importer = importer
        self.needs: "set[str]" = set()
        self.fault: "str | None" = None
        self.seconds = 0.0  # its own, without what it imports


class Observer:
    def __init__(self, report_fd: int) -> None:
        self.report_fd, self.pid, self.thread = report_fd, os.getpid(), _thread.get_ident()
        self.search_path = [os.path.realpath(folder) + "/" for folder in sys.path]
        self.modules: "dict[str, Module]" = {}
        self.stack: "list[str]" = []
        self.changed_variables: "dict[object, str | None]" = {}  # and by which module
        self.loading = time.process_time()
        self.state, self.since = self.look(), time.perf_counter()

    def current(self) -> "str | None":
        return self.stack[-1] if self.stack and _thread.get_ident() == self.thread else None

    def blame(self, fault: str, spare_standard: bool = False) -> None:
        """The runtime knows how to renew what the standard library keeps about the process."""
        name = self.current()
        if name and not (spare_standard and self.is_standard(name)):
            self.modules[name].fault = self.modules[name].fault or fault

    @staticmethod
    def is_standard(name: str) -> bool:
        path = getattr(sys.modules.get(name), "__file__", None) or STANDARD
        return path.startswith(STANDARD) and "-packages/" not in path

    @staticmethod
    def look() -> "dict[str, object]":
        return {"starts a thread": _thread._count(), "keeps a descriptor open": os.listdir("/proc/self/fd"),
                "replaces the standard streams": (sys.stdin, sys.stdout, sys.stderr)}

    def account(self) -> None:
        """Charges the running import with all that has happened since the last call."""
        name = self.current()
        if name:
            self.modules[name].seconds += time.perf_counter() - self.since
        before, self.state = self.state, self.look()
        for fault, value in self.state.items():
            if value != before[fault]:
                self.blame(fault)
        self.since = time.perf_counter()

    def need(self, *names: str) -> None:
        name = self.current()
        if name:
            self.modules[name].needs.update(names)

    def watch_imports(self) -> None:
        bootstrap: "Any" = sys.modules["_frozen_importlib"]
        find_and_load, plain_import = bootstrap._find_and_load, builtins.__import__

        def loading(name: str, importer: object) -> object:
            self.need(name)
            if name in sys.modules or _thread.get_ident() != self.thread:
                return find_and_load(name, importer)
            self.account()
            self.modules.setdefault(name, Module(self.current())).needs.add(name.rpartition(".")[0])
            self.stack.append(name)
            try:
                return find_and_load(name, importer)
            finally:
                self.account()
                self.stack.pop()

        def importing(name: str, globals: "Any" = None, locals: "Any" = None, fromlist: "Any" = (),
                      level: int = 0) -> "Any":
            package = (globals.get("__package__") or "").rsplit(".",
                                                                level - 1)[0] if level and globals else ""
            absolute = ".".join(filter(None, (package, name)))
            self.need(absolute, *(f"{absolute}.{item}" for item in fromlist or ()))
            return plain_import(name, globals, locals, fromlist, level)

        bootstrap._find_and_load, builtins.__import__ = loading, importing

    def wrap(self, owner: object, name: str, before: "Callable[..., None]") -> None:
        plain = getattr(owner, name)

        def wrapper(*arguments: object, **options: object) -> object:
            before(*arguments)
            return plain(*arguments, **options)

        setattr(owner, name, wrapper)

    def on_environment(self) -> None:
        """These two only hand it to a tool, which costs a zygote for each environment and no more."""
        frame: "Any" = sys._getframe()
        while frame and frame.f_globals.get("__name__") not in ("ctypes.util", "platform"):
            frame = frame.f_back
        if not frame:
            self.blame("reads the whole environment")

    def on_variable(self, environment: object, name: object) -> None:
        setter = self.changed_variables.get(name, "")
        if setter is None:
            self.blame(f"reads {name}, which the program has set")
        elif setter:
            self.need(setter)

    def watch_effects(self) -> None:
        self.wrap(os, "getcwd", lambda: self.blame("looks at the working directory", True))
        self.wrap(os, "isatty", lambda fd: self.blame("looks for a terminal"))
        for stream in filter(None, (sys.stdin, sys.stdout, sys.stderr)):
            self.wrap(stream, "isatty", lambda: self.blame("looks for a terminal"))
            self.wrap(stream, "fileno", lambda: self.blame("looks at the standard descriptors", True))
            self.wrap(stream, "write", lambda text: self.blame("prints"))

        kind = type(os.environ)
        self.wrap(kind, "__iter__", lambda _: self.on_environment())
        self.wrap(kind, "__getitem__", self.on_variable)
        self.wrap(kind, "__setitem__", lambda _, name,
                  value: self.changed_variables.update({name: self.current()}))

    def is_findable(self, name: str) -> "bool | None":
        """None for a module that has no file: its importer makes it."""
        spec = getattr(sys.modules.get(name), "__spec__", None)
        if spec is None or spec.origin is None or spec.name != name:
            return None
        if not spec.has_location:
            return spec.origin in ("built-in", "frozen") or None
        top = name.partition(".")[0]
        folder = os.path.realpath(os.path.dirname(spec.origin)) + "/" + os.path.basename(spec.origin)
        return any(folder.startswith(root + top) for root in self.search_path)

    def report(self) -> None:
        if os.getpid() != self.pid:
            return
        modules = {name: module for name, module in self.modules.items() if name.split() == [name]}
        patchers = modules.keys() & {"gevent.monkey", "eventlet.patcher"}
        lines = [f"module {name} {module.importer or '-'} {int(bool(self.is_findable(name)))} "
                 f"{round(module.seconds * 1e6)}" for name, module in modules.items()]

        for name, module in modules.items():
            # What the program patches before it imports must not be there beforehand.
            needs = (module.needs & modules.keys()) | patchers
            lines.append(f"needs {name} {' '.join(needs)}")
        for name, module in modules.items():
            if self.is_findable(name) is False:
                module.fault = module.fault or "is not on the interpreter's own search path"
            if name in patchers:
                module.fault = "patches other modules before they are imported"
            if module.fault:
                lines.append(f"skip {name} {module.fault}")
        os.write(self.report_fd, os.fsencode("\n".join([*lines, f"loading {round(self.loading * 1e6)}", ""])))


def main() -> None:
    report_fd, entry, operand, *arguments = sys.argv[1:]
    os.set_inheritable(int(report_fd), False)
    safe_path = getattr(sys.flags, "safe_path", sys.flags.isolated)
    if not safe_path:
        del sys.path[0]

    observer = Observer(int(report_fd))
    observer.watch_imports()
    observer.watch_effects()
    observer.wrap(os, "_exit", lambda status: observer.report())
    atexit.register(observer.report)

    sys.argv = [{"module": "-m", "code": "-c"}.get(entry, operand), *arguments]
    if not safe_path:
        folders = {"module": os.getcwd(), "code": "", "script": os.path.dirname(os.path.realpath(operand))}
        sys.path.insert(0, folders[entry])

    sys.modules["zygote observer"] = sys.modules["__main__"]
    module = sys.modules["__main__"] = type(sys)("__main__")
    if entry == "module":
        __import__("runpy")._run_module_as_main(operand)
    elif entry == "code":
        code = compile(operand, "<string>", "exec")
        if sys.version_info >= (3, 13):
            # As the interpreter does, for the sake of tracebacks and inspect.
            key = code if sys.version_info >= (3, 13, 3) else "<string>"
            __import__("linecache")._register_code(key, operand + "\n", "<string>")
        exec(code, vars(module))
    else:
        with open(operand, "rb") as file:
            source = file.read()
        if b"PK\x05\x06" in source[-1024:]:
            __import__("runpy").run_path(operand, run_name="__main__")
        else:
            module.__file__ = os.path.abspath(operand)
            exec(compile(source, module.__file__, "exec"), vars(module))


main()

"""Runs a Python program for `zygotectl learn`, and reports which of its imports a zygote could do ahead.

    python THIS REPORT_FD script|module|code OPERAND [ARG...]

Each line of the report is `keep NAME`, `skip NAME REASON` or `loading MICROSECONDS`. What a module does while
it is imported would happen once for all launches, so one that does something meant for each is left out, with
all that import it. This file imports nothing that the program might, so as not to hide it.
"""
import _thread
import atexit
import builtins
import os
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT
EVENTS = {
    "os.mkdir": "makes a folder", "os.remove": "removes a file", "os.rename": "renames a file",
    "os.chdir": "changes the working directory", "socket.connect": "opens a connection",
    "socket.bind": "opens a socket", "socket.sendto": "sends a message", "socket.sendmsg": "sends a message",
    "resource.setrlimit": "changes a limit",
}
STANDARD = os.path.dirname(os.__file__)
get_pid = os.getpid


class Module:
    def __init__(self, importer: "str | None") -> None:
        self.importer = importer
        self.needs: "set[str]" = set()
        self.fault: "str | None" = None
        self.seconds = 0.0  # its own, without what it imports


class Observer:
    def __init__(self, report_fd: int) -> None:
        self.report_fd, self.pid, self.thread = report_fd, get_pid(), _thread.get_ident()
        self.search_path = [os.path.realpath(folder) + "/" for folder in sys.path]
        self.modules: "dict[str, Module]" = {}
        self.stack: "list[str]" = []
        self.changed_variables: "dict[object, str | None]" = {}  # and by which module
        self.socket_types: "set[type]" = set()  # whose getsockname() is watched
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

    def is_probe(self, socket: "Any", address: "Any") -> bool:
        """Binding to any free port tells whether a protocol works, as urllib3 does for IPv6. That leaves
        nothing behind, unless the module keeps the socket open or asks which port it got."""
        kind = type(socket)
        # The family of a bare _socket.socket, whose methods cannot be wrapped, has no name.
        if getattr(socket.family, "name", "") not in ("AF_INET", "AF_INET6") or address[1] != 0:
            return False
        if kind not in self.socket_types:
            self.socket_types.add(kind)
            self.wrap(kind, "getsockname", lambda _: self.blame(EVENTS["socket.bind"]))
        return True

    def on_audit(self, event: str, arguments: "tuple[Any, ...]") -> None:
        if event == "socket.bind" and self.is_probe(*arguments):
            return
        writes = event == "open" and not isinstance(arguments[0], int) and arguments[2] & WRITING
        # Importing itself writes bytecode.
        if (writes or event in EVENTS) and not any(map(str(arguments[0]).count, ("__pycache__", os.devnull))):
            self.blame(EVENTS.get(event, "writes a file"))

    def on_environment(self) -> None:
        """The runtime makes the same exception."""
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
        sys.addaudithook(self.on_audit)
        self.wrap(os, "getpid", lambda: self.blame("looks at the process id", True))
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

    def spy_on_arguments(self, words: "list[str]") -> "list[str]":
        blame = self.blame

        class Arguments(list):  # type: ignore[type-arg]
            def __getitem__(self, index: "Any") -> "Any":
                # A zygote that serves one script knows its name.
                if index != 0:
                    blame("looks at the arguments")
                return super().__getitem__(index)

            def __iter__(self) -> "Iterator[str]":
                blame("looks at the arguments")
                return super().__iter__()

            def __contains__(self, word: object) -> bool:
                blame("looks at the arguments")
                return super().__contains__(word)

        return Arguments(words)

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

    def unsafe(self) -> "set[str]":
        for name, module in self.modules.items():
            if self.is_findable(name) is False:
                module.fault = module.fault or "is not on the interpreter's own search path"
            if name in ("gevent.monkey", "eventlet.patcher"):
                module.fault = "patches other modules before they are imported"

        patched = any("patches" in (module.fault or "") for module in self.modules.values())
        found = {name for name, module in self.modules.items() if module.fault or patched}
        while more := {name for name, module in self.modules.items() if module.needs & found} - found:
            found |= more
        return found

    def report(self) -> None:
        if get_pid() != self.pid:
            return
        unsafe = self.unsafe()
        kept = {name for name in self.modules if name not in unsafe and name in sys.modules}
        lines = [f"skip {name} {module.fault}" for name, module in self.modules.items() if module.fault]
        lines += [f"keep {name}" for name, module in self.modules.items()
                  if name in kept and module.importer not in kept and self.is_findable(name)]
        seconds = self.loading + sum(self.modules[name].seconds for name in kept)
        os.write(self.report_fd, os.fsencode("\n".join([*lines, f"loading {round(seconds * 1e6)}", ""])))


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

    sys.argv = observer.spy_on_arguments([{"module": "-m", "code": "-c"}.get(entry, operand), *arguments])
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

"""Makes chosen system calls fail in this process and its descendants. Also loaded as a zygote's preload."""

import ctypes

ALLOW, ERRNO, SET_NO_NEW_PRIVS = 0x7fff0000, 0x00050000, 3
COMPARISONS = {"!=": 1, "==": 4}
# What tests/faults/allocator.c calls.
ALLOCATE = "sched_get_priority_min"

library = ctypes.CDLL("libseccomp.so.2")
library.seccomp_init.restype = ctypes.c_void_p


class Comparison(ctypes.Structure):
    _fields_ = [("argument", ctypes.c_uint), ("operator", ctypes.c_int), ("value", ctypes.c_uint64 * 2)]


def number_of(call):
    return library.seccomp_syscall_resolve_name((ALLOCATE if call == "allocate" else call).encode())


class Rules:
    def __init__(self):
        self._rules = ctypes.c_void_p(library.seccomp_init(ALLOW))
        assert library.seccomp_attr_set(self._rules, SET_NO_NEW_PRIVS, 0) == 0

    def add(self, action, number, *conditions):
        comparisons = (Comparison * len(conditions))(
            *(Comparison(argument, COMPARISONS[word], (value, 0)) for argument, word, value in conditions))
        assert library.seccomp_rule_add_array(self._rules, action, number, len(conditions), comparisons) == 0

    def load(self):
        """Returns the descriptor for notifications, if a rule asks for them."""
        assert library.seccomp_load(self._rules) == 0
        return library.seccomp_notify_fd(self._rules)


def inject(error, call, *conditions):
    """inject(errno.EIO, "prctl", (0, "==", 38)). With an error of 0, the call succeeds and does nothing."""
    rules = Rules()
    rules.add(ERRNO | error, number_of(call), *conditions)
    rules.load()


def run_first(daemon, function):
    """For a Daemon that is not yet started, and so for its keeper, zygotes and spares."""
    enter_child = daemon._enter_child

    def enter_faulty_child():
        function()
        enter_child()

    daemon._enter_child = enter_faulty_child


def inject_into(daemon, *fault):
    run_first(daemon, lambda: inject(*fault))

"""Python code for tests that reach into a zygote's preload."""


def is_preloaded(name):
    """Returns a Python expression that imports the module. A zygote's objects are hidden from gc."""
    return (f"(lambda own: not any(each is own for each in __import__('gc').get_objects()))"
            f"(vars(__import__('importlib').import_module({name!r})))")


def in_each_spare(call):
    """Returns a line for a preloaded module that makes the call in each spare, before that has its launch.

    A spare seeds each generator again. The load does so twice: when it makes one, and when it ends.
    """
    return ("import random; hook = type('Hook', (random.Random,), {'calls': [], 'seed': lambda self, *seed: ("
            f"random.Random.seed(self), self.calls.append(1), self.calls[2:] and {call})}})()")

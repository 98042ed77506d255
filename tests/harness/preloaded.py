"""Tells a preloaded module from one that a program has loaded itself."""


def is_preloaded(name):
    """Returns a Python expression that imports the module. A zygote's objects are hidden from gc."""
    return (f"(lambda own: not any(each is own for each in __import__('gc').get_objects()))"
            f"(vars(__import__('importlib').import_module({name!r})))")

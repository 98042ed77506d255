"""The runtime's Python files. They are embedded in the runtime, and are in sys.modules only while it starts.

They import only built-in modules and those that an interpreter has loaded anyway, and run on Python 3.9.
"""

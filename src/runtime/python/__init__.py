"""The runtime's Python files. They are embedded in the runtime, and are in sys.modules only while it starts.

They import only built-in modules and those that an interpreter has loaded anyway, and run on Python 3.9.

The files share these terms:

    load     the import of the preloaded modules, in the zygote
    record   all that is known about the import of one module
    look     something that an import has read, and that is tested again before its module is reused
    effect   a change that an import has made outside its module, and that is repeated when it is reused
    batch    a module and the modules that it imported, which a program gets together
    rigid    said of a module that cannot be imported a second time
    outdate  to make a preloaded module unfit for reuse, so that the program imports it again
"""

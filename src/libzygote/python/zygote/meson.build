# The module reaches libzygote through ctypes, so one copy serves every version of Python 3.
python_package = pythondir / 'zygote'

foreach name : ['__init__.py', '_app.py', '_components.py', '_loops.py', '_spawn.py', 'py.typed']
    import('fs').copyfile(name, install : true, install_dir : python_package)
endforeach
configure_file(input : '_library.py', output : '_library.py',
               configuration : {'LIBDIR' : prefix / get_option('libdir')}, install_dir : python_package)
subdir('toolkits')

# The examples of docs/apps.md and docs/writing-apps.md. Nothing here takes effect until it is copied to /etc/zygote.
examples = vendordir / 'examples'
example_programs = libexecdir / 'examples'
example = guest + {
    'install' : true,
    'install_dir' : examples,
    'install_rpath' : prefix == '/usr' ? '' : prefix / get_option('libdir'),
}

executable('home', 'home.c', dependencies : [libzygote_dep, libsystemd],
           kwargs : example + { 'install_dir' : example_programs })
shared_module('counter', 'counter.c', name_prefix : '', dependencies : libzygote_dep, kwargs : example)
foreach name : ['launcher.py', 'notes.py']
    import('fs').copyfile(name, install : true, install_dir : examples)
endforeach

example_paths = {
    'examples' : examples,
    'example_programs' : example_programs,
    'libdir' : prefix / get_option('libdir'),
    'pythondir' : prefix / pythondir,
}
foreach name : ['kiosk-c.zygote', 'kiosk-python.zygote', 'org.example.counter.app', 'org.example.home.app',
                'org.example.notes.app']
    configure_file(input : name + '.in', output : name, configuration : example_paths, install_dir : examples)
endforeach

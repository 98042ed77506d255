service_sources += files('descriptor.c')
runtime_modules += { 'native' : {
    'sources' : files('native.c'),
    'dependencies' : declare_dependency(link_args : '-Wl,-z,initfirst'),
    'x86' : true,
} }
runtime_helpers += { 'timer' : { 'sources' : files('timer.c') } }

service_sources += files('descriptor.c')
runtime_modules += { 'native' : {
    'sources' : files('native.c'),
    'x86' : true,
} }
runtime_helpers += { 'timer' : { 'sources' : files('timer.c') } }

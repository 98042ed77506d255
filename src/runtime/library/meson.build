service_sources += files('descriptor.c')
runtime_programs += { 'library' : { 'sources' : files('main.c') } }

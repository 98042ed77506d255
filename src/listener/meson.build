service_sources += files('listener.c')

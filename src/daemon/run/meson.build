daemon_sources += files('server.c')

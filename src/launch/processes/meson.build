service_sources += files('process-info.c', 'process-file.c', 'leftovers.c', 'process.c')

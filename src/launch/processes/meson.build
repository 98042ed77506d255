service_sources += files('process-info.c', 'process-file.c', 'process.c')

service_sources += files('process-info.c', 'process-file.c', 'leftovers.c', 'process-table.c', 'process.c')

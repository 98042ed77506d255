service_sources += files('process-info.c', 'process-file.c', 'leftovers.c', 'process-table.c', 'process.c',
                         'process-end.c', 'process-start.c', 'process-restart.c')

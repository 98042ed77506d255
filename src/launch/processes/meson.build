service_sources += files('process-info.c', 'process-file.c', 'leftovers.c', 'watchdog.c', 'process-table.c',
                         'process.c', 'process-end.c', 'process-start.c', 'process-rouse.c', 'process-restart.c')

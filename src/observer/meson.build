core_sources += files('notes.c', 'start.c')
service_sources += files('calls.c', 'tracee.c', 'scratch.c', 'guard.c', 'load.c', 'kernel-files.c', 'path-rules.c',
                         'descriptor-rules.c', 'process-rules.c', 'judge.c', 'pinning.c')
observer_main = files('main.c')

core_sources += files('stamp.c', 'notes.c', 'start.c')
service_sources += files('calls.c', 'tracee.c', 'scratch.c', 'guard.c', 'access.c', 'load.c', 'kernel-files.c', 'path-rules.c',
                         'descriptor-rules.c', 'process-rules.c', 'judge.c', 'pinning.c', 'observer.c')

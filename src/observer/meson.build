core_sources += files('stamp.c', 'renewal.c', 'notes.c', 'start.c')
service_sources += files('calls.c', 'tracee.c', 'scratch.c', 'guard.c', 'access.c', 'load.c', 'kernel-files.c', 'path-rules.c',
                         'descriptor-rules.c', 'process-rules.c', 'judge.c', 'pinning.c', 'turns.c',
                         'clocks.c', 'machine.c', 'draws.c', 'tracer.c', 'comparison.c', 'explanation.c', 'blame.c',
                         'twins.c', 'observer.c')

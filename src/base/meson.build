core_sources += files('buffer.c', 'clock.c', 'error.c', 'fd.c', 'hashmap.c', 'signal.c', 'strv.c', 'text.c', 'file.c',
                      'capability.c', 'elf.c', 'proc.c', 'walk.c', 'watch.c')
service_sources += files('lanes.c', 'closer.c', 'errand.c', 'start-time.c', 'log.c', 'timer.c', 'worker.c')

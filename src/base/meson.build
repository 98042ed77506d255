core_sources += files('buffer.c', 'clock.c', 'error.c', 'fd.c', 'file.c', 'hashmap.c', 'signal.c', 'strv.c', 'text.c')
service_sources += files('log.c', 'timer.c', 'worker.c')
core_sources += files('capability.c', 'elf.c', 'proc.c', 'walk.c', 'watch.c')

core_sources += files('terminal.c')
core_sources += files('context.c', 'credentials.c', 'descriptors.c', 'label.c', 'name.c',
                      'mount-rules.c', 'mounts.c', 'namespaces.c', 'signals.c', 'specialize.c')

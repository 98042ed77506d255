core_sources += files('terminal.c', 'mounts.c', 'mount-rules.c', 'descriptors.c', 'context.c', 'credentials.c',
                      'label.c', 'name.c', 'namespaces.c', 'signals.c', 'specialize.c')

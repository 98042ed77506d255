core_sources += files('leader.c', 'mounts.c', 'mount-rules.c', 'descriptors.c', 'context.c', 'credentials.c',
                      'label.c', 'name.c', 'namespaces.c', 'signals.c', 'prelude.c', 'specialize.c')

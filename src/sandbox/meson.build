core_sources += files('leader.c', 'mounts.c', 'mount-rules.c', 'descriptors.c', 'context.c', 'credentials.c',
                      'label.c', 'name.c', 'network.c', 'user-namespace.c', 'pattern.c', 'namespaces.c', 'signals.c',
                      'domain.c', 'filter.c', 'prelude.c', 'specialize.c')

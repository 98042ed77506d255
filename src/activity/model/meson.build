service_sources += files('state.c', 'apps.c', 'broadcasts.c', 'commands.c', 'lifecycle.c', 'model.c', 'processes.c',
                         'ranks.c', 'resolve.c', 'services.c', 'tasks.c', 'soundness.c', 'snapshot.c')

core_sources += files('control.c', 'message.c', 'plan.c', 'record.c', 'run.c', 'run-client.c', 'target.c')
service_sources += files('channel.c')
core_sources += files('app.c')

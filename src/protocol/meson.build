core_sources += files('record.c', 'message.c', 'notify.c', 'plan.c', 'shim.c', 'target.c', 'view.c', 'control.c', 'warden.c', 'run.c', 'run-client.c', 'journal.c', 'app.c')
service_sources += files('channel.c')

service_sources += files('account.c', 'caller.c', 'quota.c', 'output.c', 'configuration.c')

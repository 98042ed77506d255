service_sources += files('account.c', 'caller.c', 'restraint.c', 'quota.c', 'output.c', 'configuration.c')

service_sources += files('abi.c', 'rules.c', 'read.c', 'compile.c', 'policy.c')

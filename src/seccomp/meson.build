service_sources += files('abi.c', 'compile.c', 'policy.c', 'read.c', 'rules.c')

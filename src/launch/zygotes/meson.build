service_sources += files('profile.c', 'spare.c', 'claim.c', 'pool.c', 'fork-server.c', 'keeper.c', 'freshness.c',
                         'zygote-plan.c', 'zygote.c', 'zygote-set.c', 'eager.c')

service_sources += files('profile.c', 'spare.c', 'claim.c', 'pool.c', 'fork-server.c', 'keeper.c', 'freshness.c',
                         'zygote-plan.c', 'zygote.c', 'tally.c', 'zygote-set.c', 'eager.c')

service_sources += files('enclosure.c', 'profile.c', 'suspicion.c',
                         'spare.c', 'claim.c', 'pool.c', 'fork-server.c', 'keeper.c', 'freshness.c',
                         'zygote-plan.c', 'zygote.c', 'tally.c', 'zygote-set.c', 'eager.c')

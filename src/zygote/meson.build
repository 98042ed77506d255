zygote_sources = files('prefault.c', 'misfits.c', 'spare.c', 'serve.c')
keeper_sources = zygote_sources + files('refusals.c', 'warden.c', 'load.c', 'keeper-cgroup.c', 'keeper.c')
host_sources = zygote_sources + files('dependencies.c', 'per-launch.c', 'recorder.c', 'environ-trap.c',
                                      'environ-readers.c', 'arguments.c', 'stack.c', 'vdso.c', 'stock.c', 'allocator.c',
                                      'renewals.c', 'twin.c', 'opens.c', 'ending.c', 'hash-seeds.c', 'interpose.c',
                                      'accounts.c', 'fork-check.c', 'huge-pages.c', 'host.c')
wrapped_sources = files('wrapped.c')

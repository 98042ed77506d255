service_sources += files('request.c', 'match.c', 'spec.c', 'confinement.c', 'elevation.c', 'authorize.c', 'explanation.c',
                         'program-plan.c', 'wrapper.c', 'wishes.c', 'stand-in.c', 'handover.c', 'launch.c')

subdir('apps')
subdir('faults')
subdir('probe')
# Their users compile these themselves. Here they get the project's warnings, and a compile command for linters.
shared_module('bare', 'bench/bare.c', override_options : ['b_sanitize=none'])
static_library('hide-counters', 'coverage/hide-counters.c')
if not get_option('tests').disabled()
    subdir('fixtures')
    subdir('fuzz')
endif

criterion = dependency('criterion', required : get_option('tests'))
if not criterion.found()
    subdir_done()
endif

# Nothing refers to the sections that list Criterion's tests, so the linker would drop them all.
criterion = declare_dependency(dependencies : criterion, link_args : '-Wl,--no-gc-sections')

subdir('unit')

# Each NAME is test-NAME.c, and becomes a program of its own.
unit_tests = []
unit_tests += ['cgroup', 'isolation', 'specialize']
unit_tests += ['base', 'channel', 'record', 'round-trip']
unit_tests += ['definition', 'ini', 'sandbox-keys', 'settings', 'value']
unit_tests += ['match', 'profile', 'quota', 'runtime']
unit_tests += ['observer']
unit_tests += ['wire']
unit_tests += ['policy', 'policy-text']

# Whatever uses Criterion gets the deadlines.
deadline = static_library('deadline', 'deadline.c', dependencies : criterion,
                          c_args : '-DSOURCE_DIR="@0@"'.format(meson.project_source_root()))
criterion = declare_dependency(dependencies : criterion, link_whole : deadline)

unit_support = static_library('unit-support', 'records.c', 'spare.c', 'support.c',
                              dependencies : [service, criterion.partial_dependency(compile_args : true)])
foreach name : unit_tests
    program = executable('test-' + name, 'test-' + name + '.c', link_with : unit_support,
                         c_args : ['-DSOURCE_DIR="@0@"'.format(meson.project_source_root()),
                                   '-DBUILD_DIR="@0@"'.format(meson.project_build_root())],
                         dependencies : [service, criterion])
    test(name, program, suite : 'unit', timeout : 1800)
endforeach
foreach name : ['activity-model', 'activity-rules']
    program = executable('test-' + name, 'test-' + name + '.c', 'activity-world.c', dependencies : [service, criterion])
    test(name, program, suite : 'unit', timeout : 1800)
endforeach

includes = include_directories('.')

# Folders, and the files in each, are named lowest first: a file calls and includes only what is named before
# it. `tools/lint layers` checks that. Each folder adds its files to these lists.
core_sources = []    # need libc alone, so they may be loaded into someone else's program
service_sources = [] # may use libsystemd, libseccomp, libcap and threads

subdir('base')
subdir('protocol')
subdir('sandbox')
subdir('observer')
subdir('zygote')
subdir('runtime')
subdir('config')
subdir('seccomp')
subdir('cgroup')
subdir('launch')
subdir('activity')
subdir('listener')
subdir('wire')
subdir('daemon')
subdir('cli')
subdir('kiosk')

# From here, since in a build tree this folder is the vendor folder.
foreach name : ['debug', 'default', 'groups', 'no-network', 'strict']
    import('fs').copyfile('../policy' / name + '.seccomp', install : true, install_dir : vendordir)
endforeach
foreach name : ['fork-aware', 'seinfo']
    import('fs').copyfile('../policy' / name + '.map', install : true, install_dir : vendordir)
endforeach

core = declare_dependency(
    link_with : static_library('core', core_sources, pic : true, include_directories : includes),
    include_directories : includes)

service_libraries = [core, libsystemd, libseccomp, libcap, threads]
service = declare_dependency(
    link_with : static_library('service', service_sources, daemon_sources, dependencies : service_libraries),
    dependencies : service_libraries)

executable('zygoted', daemon_main, dependencies : service, install : true)
# Its start-up is part of every launch.
static_client = get_option('static-client').require(
    get_option('b_sanitize') == 'none' and
        cc.links('int main(void) { return 0; }', args : ['-fPIE', '-static-pie'], name : '-static-pie'),
    error_message : 'it requires a static C library, and a build without sanitizers').allowed()
executable('zygote-run', run_sources, dependencies : core, install : true, pie : true,
           link_args : static_client ? '-static-pie' : [])
executable('zygotectl', ctl_sources, dependencies : [service, dependency('smartcols')], install : true)
if json_c.found()
    executable('zygote-kiosk', kiosk_sources, dependencies : [service, json_c], install : true)
endif
executable('zygote-logs', logs_sources, dependencies : core, install : true, install_dir : libexecdir)
executable('zygote-keeper', keeper_sources, dependencies : service, install : true, install_dir : libexecdir)

# A runtime is a guest in a program that was built without sanitizers, so it has its own copy of the core.
guest = {
    'include_directories' : includes,
    'c_args' : ['-fno-sanitize=all'],
    'override_options' : ['b_sanitize=none'],
}
guest_core = static_library('guest-core', core_sources, pic : true, kwargs : guest)
host = static_library('host', host_sources, link_whole : guest_core, pic : true, kwargs : guest)
runtime = guest + { 'name_prefix' : '', 'link_whole' : host, 'install' : true, 'install_dir' : libexecdir }
# Its constructors run before those of the program's libraries.
init_first = declare_dependency(link_args : '-Wl,-z,initfirst')

executable('zygote-wrapped', wrapped_sources, link_with : guest_core, install : true, install_dir : libexecdir,
           kwargs : guest)

foreach name, part : runtime_modules
    shared_module('zygote-' + name, part['sources'], dependencies : [init_first, part.get('dependencies', [])],
                  kwargs : runtime)
endforeach
foreach name, part : runtime_helpers
    shared_module('zygote-' + name, part['sources'], dependencies : part.get('dependencies', []),
                  link_with : guest_core, kwargs : runtime + { 'link_whole' : [] })
endforeach
foreach name, part : runtime_programs
    executable('zygote-' + name, part['sources'], dependencies : part.get('dependencies', []), kwargs : guest,
               install : true, install_dir : libexecdir)
endforeach
foreach name, part : runtime_files
    import('fs').copyfile(part['sources'], 'zygote-' + name, install : true, install_dir : libexecdir)
endforeach

subdir('libzygote')

# The secondary ABI: 32-bit programs on a 64-bit machine.
secondary_abi = get_option('secondary-abi').require(
    host_machine.cpu_family() == 'x86_64' and
        cc.links('#include <errno.h>\nint main(void) { return errno; }', args : '-m32', name : '-m32'),
    error_message : 'it takes x86-64, and a compiler and a C library for -m32').allowed()
if secondary_abi
    guest_x86 = guest + { 'c_args' : guest['c_args'] + ['-m32', '-D_FILE_OFFSET_BITS=64'] }
    secondary = guest_x86 + {
        'name_prefix' : '',
        'link_args' : '-m32',
        'link_with' : static_library('guest-core-x86', core_sources, pic : true, kwargs : guest_x86),
        'install' : true,
        'install_dir' : libexecdir,
    }
    foreach name, part : runtime_modules
        if part.get('x86', false)
            shared_module('zygote-' + name + '-x86', part['sources'], host_sources,
                          dependencies : [init_first, part.get('dependencies', [])], kwargs : secondary)
        endif
    endforeach
endif

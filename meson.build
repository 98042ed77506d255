project('zygote', 'c',
        version : '0.1.0',
        license : 'MIT',
        meson_version : '>= 1.0.0',
        default_options : ['c_std=gnu17', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'])

cc = meson.get_compiler('c')

prefix = get_option('prefix')
bindir = prefix / get_option('bindir')
datadir = prefix / get_option('datadir')
# Holds the keeper and the runtimes.
libexecdir = prefix / get_option('libexecdir') / 'zygote'
# Holds the definitions and policies that packages ship.
vendordir = prefix / 'lib/zygote'

# systemd reads /usr/local, but D-Bus, polkit and needrestart do not. Nothing is written outside any other prefix.
is_system_prefix = prefix in ['/usr', '/usr/local']
system_datadir = is_system_prefix ? '/usr/share' : datadir
system_confdir = is_system_prefix ? '/etc' : prefix / get_option('sysconfdir')

pythondir = get_option('pythondir')
if pythondir == ''
    site_folders = run_command(find_program('/usr/bin/python3', 'python3'), '-Ic',
                               'import site; print(*site.getsitepackages())', check : true).stdout().split()
    pythondir = is_system_prefix ? site_folders[0] : 'lib/python3/dist-packages'
    foreach folder : site_folders
        if folder.startswith(prefix / 'lib')
            pythondir = folder
            break
        endif
    endforeach
endif

add_project_arguments(
    '-D_GNU_SOURCE',
    '-DPROJECT_VERSION="@0@"'.format(meson.project_version()),
    '-DLIBEXEC_DIR="@0@"'.format(libexecdir),
    '-DVENDOR_DIR="@0@"'.format(vendordir),
    cc.get_supported_arguments(
        '-Wformat=2', '-Wimplicit-fallthrough', '-Wmissing-prototypes', '-Wshadow', '-Wstrict-prototypes',
        '-Wundef', '-Wvla', '-Wno-unused-parameter', '-Wno-missing-field-initializers',
        '-fno-common', '-fno-strict-aliasing', '-fvisibility=hidden', '-ffunction-sections', '-fdata-sections',
        '-fstack-protector-strong', '-fstack-clash-protection',
        host_machine.cpu_family() == 'aarch64' ? '-mbranch-protection=standard' : '-fcf-protection',
    ),
    language : 'c')
if get_option('optimization') not in ['0', 'plain'] and get_option('b_sanitize') == 'none'
    add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=3', language : 'c')
endif
add_project_link_arguments(
    cc.get_supported_link_arguments('-Wl,-z,relro', '-Wl,-z,now', '-Wl,-z,noexecstack', '-Wl,--gc-sections'),
    language : 'c')

if get_option('fuzz')
    add_project_arguments('-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all', language : 'c')
endif

libsystemd = dependency('libsystemd', version : '>= 252')
libseccomp = dependency('libseccomp', version : '>= 2.5')
libcap = dependency('libcap')
threads = dependency('threads')
json_c = dependency('json-c', required : get_option('kiosk'))

subdir('src')
subdir('policy')
subdir('definitions')
subdir('interfaces')
subdir('units')
subdir('kiosk')
subdir('man')
subdir('docs')
subdir('tests')

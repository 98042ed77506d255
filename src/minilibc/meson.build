# The part of the C library that zygote-run calls, for x86-64. Starting glibc takes longer than all else that the
# client does, even when it is linked statically. This has glibc's interface and uses its headers, so the same
# objects link with either. It serves one thread, without locales.
#
# layers: one object
minilibc_sources = files('start.c', 'calls.c', 'heap.c', 'strings.c', 'format.c', 'options.c', 'system.c', 'checked.c')

# What glibc's headers turn a call into changes with its version.
glibc_version = '2.' + cc.get_define('__GLIBC_MINOR__', prefix : '#include <features.h>')
has_minilibc = get_option('static-client').require(
    host_machine.cpu_family() == 'x86_64' and glibc_version.version_compare('<= 2.41') and
        not get_option('b_coverage') and not meson.is_cross_build() and cc.has_link_argument('-static-pie'),
    error_message : 'it requires a native build for x86-64 with glibc up to 2.41').allowed()

minilibc = declare_dependency()
if has_minilibc
    error_texts = custom_target(output : 'error-texts.c', capture : true,
                                command : executable('list-errors', 'list-errors.c'))
    minilibc = declare_dependency(
        link_whole : static_library(
            'minilibc', minilibc_sources, error_texts, pic : true, include_directories : includes,
            override_options : ['b_lto=false', 'b_sanitize=none'],
            c_args : ['-U_FORTIFY_SOURCE', '-fno-builtin', '-fno-lto', '-fno-sanitize=all']),
        link_args : ['-static-pie', '-nostdlib'] + cc.get_supported_link_arguments('-Wl,-z,nopack-relative-relocs'))
endif

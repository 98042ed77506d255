libzygote_symbols = files('libzygote.sym')
# Lowest first: a file calls only those before it.
libzygote_sources = files('manager-link.c', 'event.c', 'handlers.c', 'sources.c', 'commands.c', 'requests.c', 'app.c',
                          'spawn.c')

# Python loads it, so it is a guest as the runtimes are. tests/apps builds its sources with any sanitizers.
libzygote = shared_library('zygote', libzygote_sources,
    link_with : guest_core,
    kwargs : guest,
    link_args : '-Wl,--version-script=' + meson.current_source_dir() / 'libzygote.sym',
    link_depends : libzygote_symbols,
    version : '1.0.0',
    install : true)
libzygote_dep = declare_dependency(link_with : libzygote, include_directories : include_directories('.'))

install_headers('zygote.h')
import('pkgconfig').generate(libzygote,
    name : 'libzygote',
    filebase : 'libzygote',
    description : 'Lifecycle callbacks and requests for apps under the zygote activity manager')

subdir('python/zygote')

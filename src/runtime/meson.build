# A folder for each language. It adds its descriptor to service_sources, and what it installs to these. Each
# entry has 'sources', and may have 'dependencies'. src/meson.build makes them in the libexec folder.
runtime_modules = {}  # zygote-NAME.so, which takes over a program; with 'x86' for 32-bit programs too
runtime_helpers = {}  # zygote-NAME.so, without the code of a zygote
runtime_programs = {} # zygote-NAME
runtime_files = {}    # zygote-NAME, a copy of one source

runtime_names = ['python', 'native', 'library']

runtime_list = []
foreach name : runtime_names
    subdir(name)
    runtime_list += 'X(@0@)'.format(name)
endforeach

configure_file(output : 'runtime-list.h', configuration : { 'RUNTIME_LIST(X)' : ' '.join(runtime_list) })
service_sources += files('registry.c')

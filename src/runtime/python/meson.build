core_sources += files('command.c')
service_sources += files('descriptor.c')

embedded = custom_target(
    input : files('embed.py', 'adopt.py', 'entropy.py', 'finish.py', 'preload.py'),
    output : 'sources.h',
    command : [find_program('python3'), '@INPUT@', '@OUTPUT@'])
runtime_modules += { 'python' : {
    'sources' : [files('probes.c', 'python.c'), embedded],
    'dependencies' : dependency('python3', include_type : 'system').partial_dependency(compile_args : true),
} }
runtime_files += { 'observe.py' : { 'sources' : meson.current_source_dir() / 'observe.py' } }

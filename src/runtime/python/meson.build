core_sources += files('command.c')
service_sources += files('descriptor.c')

# Each may import only those before it.
embedded = custom_target(
    input : files('embed.py', 'journal.py', 'stand_ins.py', 'holders.py', 'environment.py',
                  'process.py', 'settings.py', 'streams.py', 'loggers.py', 'searches.py', 'entropy.py',
                  'tracer.py', 'cache.py', 'pure.py', 'preload.py', 'adopt.py', 'finish.py', 'learn.py'),
    output : 'sources.h',
    command : [find_program('python3'), '@INPUT@', '@OUTPUT@'])
runtime_modules += { 'python' : {
    'sources' : [files('sharing.c', 'probes.c', 'noting.c', 'serving.c', 'pools.c', 'heap.c', 'package.c', 'argv.c',
                       'trial.c', 'imprint.c', 'destructors.c',
                       'objects.c', 'census.c', 'idle.c', 'program.c', 'python.c'), embedded],
    'dependencies' : dependency('python3', include_type : 'system').partial_dependency(compile_args : true),
} }
runtime_files += { 'start.py' : { 'sources' : meson.current_source_dir() / 'start.py' } }

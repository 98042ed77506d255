# Each NAME is fuzz-NAME.c, with its inputs in corpus/NAME. tools/fuzz runs them under libFuzzer; in any other
# build they replay the corpus.
fuzz_targets = {
    'app' : ['../unit/activity-world.c', 'app-library.c', libzygote_sources],
    'bus' : [],
    'definition' : [],
    'manifest' : [],
    'message' : [],
    'observer' : [],
    'policy' : [],
    'request' : [],
    'sandbox' : [],
    'settings' : [],
    'state' : ['worker.c'],
    'wire' : [],
}

fuzz_support = static_library('fuzz-support', 'fuzz.c', 'launch-parts.c', dependencies : service)
fuzz_programs = []
foreach name, sources : fuzz_targets
    program = executable('fuzz-' + name, 'fuzz-' + name + '.c', sources, get_option('fuzz') ? [] : 'replay.c',
                         link_args : get_option('fuzz') ? '-fsanitize=fuzzer' : [],
                         link_with : fuzz_support, dependencies : service)
    fuzz_programs += program
    test('corpus-' + name, program, args : ['-runs=0', meson.current_source_dir() / 'corpus' / name],
         suite : 'unit', timeout : 300)
endforeach
alias_target('fuzzers', fuzz_programs)

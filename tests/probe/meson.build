# Without sanitizers, whose runtime has to be the first library and does not work inside the sandbox.
executable('probe', 'probe.c', override_options : ['b_sanitize=none'])
shared_module('probe', 'probe.c', override_options : ['b_sanitize=none'])
if secondary_abi
    executable('probe-x86', 'probe.c', c_args : ['-m32', '-D_FILE_OFFSET_BITS=64', '-fno-sanitize=all'],
               link_args : '-m32', override_options : ['b_sanitize=none'])
endif

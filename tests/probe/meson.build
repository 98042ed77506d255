# Without sanitizers, whose runtime has to be the first library and does not work inside the sandbox.
executable('probe', 'probe.c', override_options : ['b_sanitize=none'])
shared_module('probe', 'probe.c', override_options : ['b_sanitize=none'])
if secondary_abi
    executable('probe-x86', 'probe.c', c_args : ['-m32', '-D_FILE_OFFSET_BITS=64', '-fno-sanitize=all'],
               link_args : '-m32', override_options : ['b_sanitize=none'])
endif
libc_calls = {
    'c_args' : ['-fno-sanitize=all', '-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2'],
    'override_options' : ['b_sanitize=none', 'optimization=2'],
    'pie' : true,
}
executable('libc-calls', 'libc-calls.c', kwargs : libc_calls)
executable('minilibc-calls', 'libc-calls.c', dependencies : minilibc, kwargs : libc_calls)

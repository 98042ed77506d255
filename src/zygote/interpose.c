/* getenv() and getauxval(), which make no system call; and prctl() and syscall(), through which a program
 * installs a system call filter. */

#include <linux/prctl.h>
#include <stdarg.h>
#include <sys/syscall.h>

#include "zygote/ending.h"
#include "zygote/hash-seeds.h"
#include "zygote/interpose.h"
#include "zygote/recorder.h"

static void before_call(long number, long first) {
    if (number == SYS_seccomp || (number == SYS_prctl && (int)first == PR_SET_SECCOMP))
        ending_expect_filter();
}

/* The kernel ignores the arguments that a call does not take. */
#define READ_ARGUMENTS(last_named, number, first)                                                            \
    long more[6];                                                                                            \
    va_list rest;                                                                                            \
    va_start(rest, last_named);                                                                              \
    for (size_t i = 0; i < ELEMENTSOF(more); i++)                                                            \
        more[i] = va_arg(rest, long);                                                                        \
    va_end(rest);                                                                                            \
    before_call(number, first)

/* clang-format off */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
INTERPOSE(int, prctl, (int option, ...), READ_ARGUMENTS(option, SYS_prctl, option),
          (option, more[0], more[1], more[2], more[3]), )
INTERPOSE(long, syscall, (long number, ...), READ_ARGUMENTS(number, number, more[0]),
          (number, more[0], more[1], more[2], more[3], more[4], more[5]), )
INTERPOSE(char *, getenv, (const char *name), , (name),
          recorder_note(NOTE_VARIABLE, name); result = hash_seeds_on_getenv(name, result, __builtin_return_address(0)))
INTERPOSE(unsigned long, getauxval, (unsigned long type), , (type), result = hash_seeds_on_getauxval(type, result))
INTERPOSE(char *, secure_getenv, (const char *name), , (name), recorder_note(NOTE_VARIABLE, name))
/* NOLINTEND(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
/* clang-format on */

/* getenv(), since reading a variable is no system call; and prctl() and syscall(), through which a program
 * installs a system call filter. */

#include <linux/prctl.h>
#include <stdarg.h>
#include <sys/syscall.h>

#include "base/text.h"
#include "zygote/ending.h"
#include "zygote/interpose.h"
#include "zygote/recorder.h"

/* The observer takes a getpid() with our frame on the stack for our own. */
static void note_pid(const void *caller) {
    Dl_info library;

    if (recorder_notes())
        recorder_note(NOTE_PID, dladdr(caller, &library) ? path_name(library.dli_fname) : "unknown code");
}

static void before_call(long number, long first, const void *caller) {
    if (number == SYS_seccomp || (number == SYS_prctl && (int)first == PR_SET_SECCOMP))
        ending_expect_filter();
    if (number == SYS_getpid)
        note_pid(caller);
}

/* The kernel ignores the arguments that a call does not take. */
#define READ_ARGUMENTS(last_named, number, first)                                                            \
    long more[6];                                                                                            \
    va_list rest;                                                                                            \
    va_start(rest, last_named);                                                                              \
    for (size_t i = 0; i < ELEMENTSOF(more); i++)                                                            \
        more[i] = va_arg(rest, long);                                                                        \
    va_end(rest);                                                                                            \
    before_call(number, first, __builtin_return_address(0))

/* clang-format off */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
INTERPOSE(int, prctl, (int option, ...), READ_ARGUMENTS(option, SYS_prctl, option),
          (option, more[0], more[1], more[2], more[3]), )
INTERPOSE(long, syscall, (long number, ...), READ_ARGUMENTS(number, number, more[0]),
          (number, more[0], more[1], more[2], more[3], more[4], more[5]), )
INTERPOSE(char *, getenv, (const char *name), , (name), recorder_note(NOTE_VARIABLE, name))
INTERPOSE(char *, secure_getenv, (const char *name), , (name), recorder_note(NOTE_VARIABLE, name))
/* NOLINTEND(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
/* clang-format on */

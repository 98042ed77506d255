/* A zygote inside someone else's program. The runtime's library is in LD_PRELOAD and defines
 * __libc_start_main(), so it gets control once the program's libraries are loaded and before any of the
 * program has run. */
#pragma once

#include "protocol/control.h"
#include "zygote/hooks.h"

typedef int (*MainFunction)(int argc, char **argv, char **envp);
typedef int StartFunction(MainFunction main, int argc, char **argv, MainFunction init, void (*fini)(void),
                          void (*loader_fini)(void), void *stack_end);

/* Each runtime defines this. */
_public_ StartFunction __libc_start_main; /* NOLINT(bugprone-reserved-identifier) */
/* glibc's. */
StartFunction *host_next_start(void);

/* Tells whether this process is to be a zygote. It works before libc's constructors have run. */
bool host_is_zygote(char *const *environment);
/* A zygote calls this from its first constructor, with that function's arguments. It changes them, for its
 * callers and for the constructors that follow. */
void host_construct(int argc, char **argv, char **envp);
/* As host_is_zygote(), later. If so, takes our variables out of the environment. */
bool host_begin(void);

/* Takes the runtime out of LD_PRELOAD, where it comes first. */
int host_leave_preload(void);
/* For a program that cannot be a zygote at all. */
_Noreturn void host_refuse(const char *cause);

typedef struct Host {
    ZygoteSetup setup;
    Child child;
} Host;

/* Preloads, serves, and returns only in a child that is specialized and has nothing of ours open. */
void host_run(Host *host, const RuntimeHooks *runtime);

#include "spare.h"

#include <criterion/criterion.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/file.h"

static Outcome *shared;

/* Skips the sanitizers' exit handlers, which a confined process cannot run. */
static _Noreturn void leave(void) {
    for (;;)
        syscall(SYS_exit_group, 0);
}

void spare_expect(bool condition, int line, const char *text) {
    if (condition)
        return;
    (void)snprintf(shared->unmet, sizeof(shared->unmet), "line %d: %s (errno %d)", line, text, errno);
    leave();
}

Spare spare_default(void) {
    static char *argv[] = { "program", NULL };
    if (geteuid() != 0)
        cr_skip_test("needs root");

    Spare spare = {
        .plan = { .path = "/bin/true",
                  .argv = argv,
                  .identity = { TEST_UID, TEST_GID },
                  .context.umask = 022 },
        .specialization.channel = -1,
    };
    spare.plan.context.nice = getpriority(PRIO_PROCESS, 0);
    for (int i = 0; i < RLIM_NLIMITS; i++) {
        struct rlimit limit;
        cr_assert_eq(getrlimit(i, &limit), 0);
        spare.plan.context.limits[i] = (Limit){ limit.rlim_cur, limit.rlim_max };
    }
    return spare;
}

void spare_become_user(Spare *spare) {
    EXPECT(setgroups(0, NULL) == 0 && setgid(TEST_GID) == 0 && setuid(TEST_UID) == 0);
}

bool status_is(const char *key, const char *value) {
    _cleanup_free_ char *text = NULL;
    EXPECT(file_read(AT_FDCWD, "/proc/self/status", 1 << 16, &text, NULL) >= 0);
    const char *rest = startswith(file_field(text, key) ?: "", value);
    return rest && rest[strspn(rest, " ")] == '\n';
}

static _Noreturn void run_child(Spare *spare) {
    Specialization *s = &spare->specialization;
    sigset_t all;
    sigfillset(&all);
    EXPECT(sigprocmask(SIG_SETMASK, &all, NULL) == 0);
    if (spare->before)
        spare->before(spare);

    EXPECT(specialize_guard(false, NULL) == 0);
    shared->code = specialize_prepare(s, &shared->error);
    s->plan = &spare->plan;
    if (shared->code >= 0)
        shared->code = specialize(s, &shared->error);

    if (shared->code < 0)
        (void)snprintf(shared->step, sizeof(shared->step), "%s", s->failed_step);
    else if (spare->after)
        spare->after(spare);
    shared->declined = s->declined;
    leave();
}

Outcome spare_run(Spare *spare) {
    shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    cr_assert_neq(shared, MAP_FAILED);
    pid_t pid = fork();
    if (pid == 0)
        run_child(spare);

    int status;
    cr_assert_eq(waitpid(pid, &status, 0), pid);
    Outcome outcome = *shared;
    munmap(shared, sizeof(*shared));
    cr_assert_str_empty(outcome.unmet, "%s", outcome.unmet);
    cr_assert_eq(status, 0, "wait status %#x", status);
    return outcome;
}

void spare_succeed(Spare *spare) {
    Outcome outcome = spare_run(spare);
    cr_assert_eq(outcome.code, 0, "%s: %s", outcome.step, outcome.error.message);
}

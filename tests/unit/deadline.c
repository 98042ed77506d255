/* Linked into each unit test program. Gives every test a deadline, and shows the stacks of one that passes
 * it. Criterion's --timeout cannot do that: it only lowers the timeout of a test that has one. */
#include <criterion/criterion.h>
#include <criterion/hooks.h>
#include <criterion/internal/ordered-set.h>
#include <criterion/options.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define TEST_DEADLINE_SEC 600
/* From the start of the latest test. It ends a test that blocks SIGPROF, and a runner that hangs itself. */
#define RUNNER_DEADLINE_SEC (TEST_DEADLINE_SEC + 120)

static char own_pid[16];

static void on_deadline(int number) {
    pid_t parent = getppid();
    (void)prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);

    pid_t child = _Fork();
    if (child == 0) {
        /* A test may have mounted something over the source. */
        (void)setns((int)syscall(SYS_pidfd_open, parent, 0), CLONE_NEWNS);
        execl("/usr/bin/python3", "python3", "-I", SOURCE_DIR "/tests/harness/stacks.py", own_pid, NULL);
        _exit(EXIT_FAILURE);
    }
    if (child > 0)
        (void)waitpid(child, NULL, 0);
    (void)raise(number);
}

static void catch_once(int number) {
    (void)sigaction(number, &(struct sigaction){ .sa_handler = on_deadline, .sa_flags = SA_RESETHAND }, NULL);
}

/* Criterion executes the program again for each test, and sends that process SIGPROF at its timeout. */
__attribute__((constructor)) static void prepare(void) {
    (void)snprintf(own_pid, sizeof(own_pid), "%d", getpid());
    catch_once(SIGPROF);
}

ReportHook(PRE_SUITE)(struct criterion_suite_set *suite) {
    FOREACH_SET(struct criterion_test * test, suite->tests) {
        if (test->data->timeout <= 0)
            test->data->timeout = TEST_DEADLINE_SEC;
    }
}

ReportHook(PRE_ALL)(struct criterion_test_set *tests) {
    if (criterion_options.debug == CR_DBG_NONE)
        catch_once(SIGALRM);
    else
        (void)signal(SIGALRM, SIG_IGN);
    alarm(RUNNER_DEADLINE_SEC);
}

ReportHook(PRE_INIT)(struct criterion_test *test) {
    alarm(RUNNER_DEADLINE_SEC);
}

#include "cli/run/explain.h"

#include <linux/seccomp.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "protocol/plan.h"

#define REFUSALS_QUEUED_MAX 1024

struct Explanation {
    uint64_t start_usec, sent_usec;
    int socket, program_fd; /* see PLAN_FD_REFUSALS */
    int listener;

    bool has_started;
    char **refusable; /* as in RunStarted */
    char **refused;   /* the keys of those that were seen */
    size_t n_shown;
};

int explanation_new(uint64_t start_usec, Explanation **ret) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return negative_errno();
    if (!(*ret = malloc(sizeof(**ret))))
        return -ENOMEM;
    **ret =
        (Explanation){ .start_usec = start_usec, .socket = pair[0], .program_fd = pair[1], .listener = -1 };
    return 0;
}

int explanation_program_fd(const Explanation *explanation) {
    return explanation ? explanation->program_fd : -1;
}

static double msec(uint64_t usec) {
    return (double)usec / (double)USEC_PER_MSEC;
}

void explain_request(Explanation *explanation) {
    if (explanation)
        explanation->sent_usec = clock_now();
}

static void show_refusals(Explanation *explanation) {
    for (; explanation->has_started && explanation->n_shown < strv_length(explanation->refused);
         explanation->n_shown++) {
        const char *key = explanation->refused[explanation->n_shown],
                   *text = env_get(explanation->refusable, key);
        const char *policy = text ? strchr(text, ' ') : NULL;

        if (!text)
            text_complain("refused: system call %s", key);
        else if (policy)
            text_complain("refused: %.*s(); SyscallPolicy=%s allows it", (int)(policy - text), text,
                          policy + 1);
        else
            text_complain(
                "refused: %s(); to allow it, set SyscallPolicy= to a policy with the line \"allow %s\"; "
                "see zygote.seccomp(5)",
                text, text);
    }
}

void explain_start(Explanation *explanation, const RunStarted *started) {
    if (!explanation)
        return;

    if (started->zygote)
        text_complain("via %s, from zygote \"%s\"; pid %u", started->via, started->zygote, started->pid);
    else
        text_complain("via %s: %s; pid %u", started->via, started->reason ?: "zygoted restarted",
                      started->pid);
    STRV_FOREACH(note, started->notes)
        text_complain("note: %s", *note);
    text_complain("request %.2f ms, authorize %.2f ms, wait %.2f ms, specialize %.2f ms; %.2f ms in all",
                  msec(explanation->sent_usec - explanation->start_usec), msec(started->authorize_usec),
                  msec(started->wait_usec), msec(started->specialize_usec),
                  msec(clock_now() - explanation->start_usec));
    STRV_FOREACH(line, started->confinement)
        text_complain("sandbox: %s", *line);

    fd_closep(&explanation->program_fd);
    (void)strv_extend(&explanation->refusable, started->refusable);
    explanation->has_started = true;
    show_refusals(explanation);
}

static void note_refusal(Explanation *explanation, RefusedCall call) {
    char key[32];

    (void)snprintf(key, sizeof(key), RUN_CALL_KEY, call.architecture, call.number);
    (void)strv_add_unique(&explanation->refused, key);
    show_refusals(explanation);
}

/* Returns whether there may be more to read. */
static bool read_socket(Explanation *explanation) {
    _cleanup_(message_done) Message message = {};
    RefusedCall call;

    int r = message_receive(&message, explanation->socket, sizeof(call), MSG_DONTWAIT);
    if (r > 0 && message.body.size == sizeof(call)) {
        memcpy(&call, message.body.data, sizeof(call));
        note_refusal(explanation, call);
        return true;
    }
    if (r > 0 && message.n_fds == 1)
        explanation->listener = TAKE_FD(message.fds[0]);
    else if (r != -EAGAIN)
        fd_closep(&explanation->socket);
    return false;
}

void explain_end(Explanation *explanation, const RunStatus *status) {
    if (!explanation)
        return;

    /* What the program has left running must not keep us here. */
    for (unsigned i = 0; i < REFUSALS_QUEUED_MAX && explanation->listener < 0 && read_socket(explanation);
         i++)
        ;
    if (status->leftovers)
        text_complain("%s", status->leftovers);
    text_complain("ended after %.2f ms; CPU time %.2f ms, peak memory %.1f MiB",
                  msec(clock_now() - explanation->start_usec), msec(status->cpu_usec),
                  (double)status->memory_peak / (1024 * 1024));
}

struct pollfd explanation_prepare_poll(const Explanation *explanation) {
    if (!explanation)
        return (struct pollfd){ -1 };
    /* If a spare is given up after it has sent its listener, the next one sends another. */
    return (struct pollfd){ explanation->listener >= 0 ? explanation->listener : explanation->socket,
                            POLLIN };
}

void explanation_pump(Explanation *explanation) {
    struct pollfd ready = { explanation->listener, POLLIN };
    struct seccomp_notif call = {};

    if (explanation->listener < 0) {
        (void)read_socket(explanation);
        return;
    }
    /* It hangs up when no process has the filter any more. */
    if (poll(&ready, 1, 0) > 0 && !(ready.revents & POLLIN))
        fd_closep(&explanation->listener);
    if (!(ready.revents & POLLIN) || ioctl(explanation->listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
        return;

    /* The line comes before the program's own complaint. */
    note_refusal(explanation, (RefusedCall){ call.data.arch, (uint32_t)call.data.nr });
    (void)ioctl(explanation->listener, SECCOMP_IOCTL_NOTIF_SEND,
                &(struct seccomp_notif_resp){ .id = call.id, .error = -EPERM });
}

#include "daemon/bus/polkit.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/proc.h"

#define POLKIT                                                                                               \
    "org.freedesktop.PolicyKit1", "/org/freedesktop/PolicyKit1/Authority",                                   \
        "org.freedesktop.PolicyKit1.Authority"
#define ANSWER_TIMEOUT_USEC (120 * USEC_PER_SEC)

struct Polkit {
    Authority authority;
    sd_bus *bus;
};

struct Question {
    sd_bus_slot *slot;
    char id[32];
    AnswerCallback answered;
    void *userdata;
};

static Question *question_free(Question *question) {
    sd_bus_slot_unref(question->slot);
    free(question);
    return NULL;
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    Question question = *(Question *)userdata;
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    int authorized = false, challenge = false;
    Error refusal;

    question_free(userdata);
    if (error)
        error_format(&refusal, EACCES, false, "polkit is absent or did not answer (%s)",
                     error->message ?: error->name);
    else if (sd_bus_message_enter_container(reply, 'r', "bba{ss}") < 0 ||
             sd_bus_message_read(reply, "bb", &authorized, &challenge) < 0)
        error_format(&refusal, EACCES, false, "polkit's answer is malformed");
    else
        error_format(&refusal, EACCES, false,
                     challenge ? "polkit wants an administrator's password" : "polkit said no");
    question.answered(question.userdata, authorized ? NULL : refusal.message);
    return 0;
}

static int append_subject(sd_bus_message *message, const Caller *caller) {
    if (caller->bus_name)
        return sd_bus_message_append(message, "(sa{sv})", "system-bus-name", 1, "name", "s",
                                     caller->bus_name);

    /* With the start time and uid, a pid that is reused or has changed hands is not taken for the caller. */
    uint64_t start_time;
    int r = process_stat_column(caller->pid, STAT_START_TIME, &start_time);
    if (r < 0 || pidfd_has_ended(caller->pidfd))
        return -ESRCH;
    return sd_bus_message_append(message, "(sa{sv})", "unix-process", 3, "pid", "u", (uint32_t)caller->pid,
                                 "start-time", "t", start_time, "uid", "i", (int32_t)caller->identity.uid);
}

static int ask(Authority *authority, const Caller *caller, const char *action, AnswerCallback answered,
               void *userdata, Question **ret, Error *error) {
    const Polkit *polkit = CONTAINER_OF(authority, Polkit, authority);
    if (!polkit->bus)
        return error_set(error, EACCES, "polkit is absent, as this instance is not on the system bus");

    Question *question = malloc(sizeof(*question));
    if (!question)
        return error_set_oom(error);
    *question = (Question){ .answered = answered, .userdata = userdata };
    (void)snprintf(question->id, sizeof(question->id), "%" PRIu64, clock_now());

    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;
    int r = sd_bus_message_new_method_call(polkit->bus, &message, POLKIT, "CheckAuthorization");
    if (r >= 0)
        r = append_subject(message, caller);
    if (r >= 0)
        r = sd_bus_message_append(message, "sa{ss}us", action, 0, (uint32_t)caller->interactive,
                                  question->id);
    if (r >= 0)
        r = sd_bus_call_async(polkit->bus, &question->slot, message, on_reply, question, ANSWER_TIMEOUT_USEC);
    if (r < 0) {
        question_free(question);
        return error_set_errno(error, r, "cannot ask polkit");
    }
    *ret = question;
    return 0;
}

/* Takes down the password prompt too. */
static Question *cancel(Question *question) {
    (void)sd_bus_call_method_async(sd_bus_slot_get_bus(question->slot), NULL, POLKIT,
                                   "CancelCheckAuthorization", NULL, NULL, "s", question->id);
    return question_free(question);
}

Polkit *polkit_new(void) {
    Polkit *polkit = malloc(sizeof(*polkit));
    if (polkit)
        *polkit = (Polkit){ .authority = { ask, cancel } };
    return polkit;
}

Polkit *polkit_free(Polkit *polkit) {
    free(polkit);
    return NULL;
}

void polkit_set_bus(Polkit *polkit, sd_bus *bus) {
    polkit->bus = bus;
}

Authority *polkit_authority(Polkit *polkit) {
    return &polkit->authority;
}

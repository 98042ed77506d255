#include "daemon/bus/polkit.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/timer.h"

#define POLKIT                                                                                               \
    "org.freedesktop.PolicyKit1", "/org/freedesktop/PolicyKit1/Authority",                                   \
        "org.freedesktop.PolicyKit1.Authority"
#define ANSWER_TIMEOUT_USEC (120 * USEC_PER_SEC)

/* dbus-daemon allows 128 calls of one connection to await a reply. Further questions wait their turn. */
#define SENT_MAX 120
#define SENT_PER_USER_MAX 4

struct Polkit {
    Authority authority;
    sd_bus *bus;
    List sent, waiting; /* of Question */
    uint64_t last_id;
};

struct Question {
    Polkit *polkit;
    List link;
    uid_t uid;
    sd_bus_message *message;
    sd_bus_slot *slot; /* once it is sent */
    sd_event_source *timer;
    char id[32];
    AnswerCallback answered; /* NULL once it is cancelled. It keeps its place until polkit has replied. */
    void *userdata;
};

static Question *question_free(Question *question) {
    list_remove(&question->link);
    sd_event_source_disable_unref(question->timer);
    sd_bus_slot_unref(question->slot);
    sd_bus_message_unref(question->message);
    free(question);
    return NULL;
}

static void answer(Question *question, const char *refusal) {
    AnswerCallback answered = question->answered;
    void *userdata = question->userdata;

    question_free(question);
    if (answered)
        answered(userdata, refusal);
}

static bool has_room(const Polkit *polkit, uid_t uid) {
    size_t n_all = 0, n_own = 0;
    LIST_FOREACH(Question, question, &polkit->sent, link) {
        n_all++;
        n_own += question->uid == uid;
    }
    return n_all < SENT_MAX && n_own < SENT_PER_USER_MAX;
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *unused);

static int send_question(Question *question) {
    Polkit *polkit = question->polkit;

    int r =
        sd_bus_call_async(polkit->bus, &question->slot, question->message, on_reply, question, UINT64_MAX);
    if (r >= 0)
        list_append(&polkit->sent, &question->link);
    return r;
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    Question *question = userdata;
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    int authorized = false, challenge = false;
    Error refusal;

    /* One that cannot be sent runs into its timeout. */
    list_remove(&question->link);
    LIST_FOREACH(Question, next, &question->polkit->waiting, link)
        if (has_room(next->polkit, next->uid))
            (void)send_question(next);

    if (error)
        error_format(&refusal, EACCES, false, "polkit is absent or did not answer (%s)",
                     error->message ?: error->name);
    else if (sd_bus_message_enter_container(reply, 'r', "bba{ss}") < 0 ||
             sd_bus_message_read(reply, "bb", &authorized, &challenge) < 0)
        error_format(&refusal, EACCES, false, "polkit's answer is malformed");
    else
        error_format(&refusal, EACCES, false,
                     challenge ? "polkit wants an administrator's password" : "polkit said no");
    answer(question, authorized ? NULL : refusal.message);
    return 0;
}

/* Takes down the password prompt too. */
static Question *cancel(Question *question) {
    if (!question->slot || !question->polkit->bus)
        return question_free(question);

    question->answered = NULL;
    question->timer = sd_event_source_disable_unref(question->timer);
    (void)sd_bus_call_method_async(question->polkit->bus, NULL, POLKIT, "CancelCheckAuthorization", NULL,
                                   NULL, "s", question->id);
    return NULL;
}

static int on_timeout(sd_event_source *source, uint64_t now, void *userdata) {
    Question question = *(Question *)userdata;
    cancel(userdata);
    question.answered(question.userdata, "polkit did not answer in time");
    return 0;
}

static int append_details(sd_bus_message *message, char *const *details) {
    int r = sd_bus_message_open_container(message, 'a', "{ss}");

    STRV_FOREACH(detail, details) {
        _cleanup_free_ char *key = text_escape(*detail);
        char *value = key;
        if (r >= 0)
            r = key && strsep(&value, "=") ? sd_bus_message_append(message, "{ss}", key, value) : -ENOMEM;
    }
    return r < 0 ? r : sd_bus_message_close_container(message);
}

static int append_subject(sd_bus_message *message, const Caller *caller) {
    if (caller->bus_name)
        return sd_bus_message_append(message, "(sa{sv})", "system-bus-name", 1, "name", "s",
                                     caller->bus_name);

    /* With the start time and uid, a pid that is reused or has changed hands is not taken for the caller. */
    if (caller->start_ticks == 0 || pidfd_has_ended(caller->pidfd))
        return -ESRCH;
    return sd_bus_message_append(message, "(sa{sv})", "unix-process", 3, "pid", "u", (uint32_t)caller->pid,
                                 "start-time", "t", caller->start_ticks, "uid", "i",
                                 (int32_t)caller->identity.uid);
}

static int ask(Authority *authority, const Caller *caller, const char *action, char *const *details,
               AnswerCallback answered, void *userdata, Question **ret, Error *error) {
    Polkit *polkit = CONTAINER_OF(authority, Polkit, authority);
    if (!polkit->bus)
        return error_set(error, EACCES, "polkit is absent, as this instance is not on the system bus");

    Question *question = malloc(sizeof(*question));
    if (!question)
        return error_set_oom(error);
    *question = (Question){
        .polkit = polkit, .uid = caller->identity.uid, .answered = answered, .userdata = userdata
    };
    (void)snprintf(question->id, sizeof(question->id), "%" PRIu64, ++polkit->last_id);
    list_append(&polkit->waiting, &question->link);

    int r = sd_bus_message_new_method_call(polkit->bus, &question->message, POLKIT, "CheckAuthorization");
    if (r < 0 || (r = append_subject(question->message, caller)) < 0 ||
        (r = sd_bus_message_append(question->message, "s", action)) < 0 ||
        (r = append_details(question->message, details)) < 0 ||
        (r = sd_bus_message_append(question->message, "us", (uint32_t)caller->interactive, question->id)) <
            0 ||
        (r = timer_set(sd_bus_get_event(polkit->bus), &question->timer, clock_now() + ANSWER_TIMEOUT_USEC,
                       on_timeout, question)) < 0 ||
        (has_room(polkit, question->uid) && (r = send_question(question)) < 0)) {
        question_free(question);
        return error_set_errno(error, r, "cannot ask polkit");
    }
    *ret = question;
    return 0;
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
    LIST_FOREACH(Question, question, &polkit->sent, link)
        list_append(&polkit->waiting, &question->link);
    for (Question *question; (question = LIST_FIRST(&polkit->waiting, Question, link));)
        answer(question, "the bus has gone away");
}

Authority *polkit_authority(Polkit *polkit) {
    return &polkit->authority;
}

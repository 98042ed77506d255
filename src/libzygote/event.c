/* The accessors of events and intents. */
#include "libzygote/types.h"

#include "base/strv.h"
#include "base/text.h"

ZygoteEventKind zygote_event_get_kind(const ZygoteEvent *event) {
    return event->kind;
}

ZygoteApp *zygote_event_get_app(const ZygoteEvent *event) {
    return event->app;
}

const char *zygote_event_get_name(const ZygoteEvent *event) {
    return event->name;
}

uint64_t zygote_event_get_instance(const ZygoteEvent *event) {
    return event->instance ? event->instance->id : 0;
}

void *zygote_event_get_data(const ZygoteEvent *event) {
    return event->instance ? event->instance->data : NULL;
}

void zygote_event_set_data(ZygoteEvent *event, void *data) {
    if (event->instance)
        event->instance->data = data;
}

const ZygoteIntent *zygote_event_get_intent(const ZygoteEvent *event) {
    return (const ZygoteIntent *)&event->command->intent;
}

int zygote_event_get_fd(const ZygoteEvent *event) {
    return event->fd >= 0 ? event->fd : -EBADF;
}

int zygote_event_get_request(const ZygoteEvent *event) {
    return event->kind == ZYGOTE_EVENT_RESULT ? event->command->number : 0;
}

int zygote_event_is_restart(const ZygoteEvent *event) {
    return event->kind == ZYGOTE_EVENT_START_SERVICE && event->command->number != 0;
}

const void *zygote_event_get_state(const ZygoteEvent *event, size_t *ret_size) {
    *ret_size = event->command->n_state;
    return event->command->state;
}

int zygote_event_set_state(ZygoteEvent *event, const void *state, size_t size) {
    if (event->kind != ZYGOTE_EVENT_SAVE_STATE)
        return -EINVAL;
    if (size > SAVED_STATE_MAX)
        return -EMSGSIZE;

    uint8_t *copy = NULL;
    if (size > 0) {
        if (!(copy = malloc(size)))
            return -ENOMEM;
        memcpy(copy, state, size);
    }
    free(event->answer.state);
    event->answer.state = copy;
    event->answer.n_state = size;
    return 0;
}

static const Result *event_result(const ZygoteEvent *event) {
    return event->kind == ZYGOTE_EVENT_RECEIVE ? &event->answer.result : &event->command->result;
}

int zygote_event_get_result_code(const ZygoteEvent *event) {
    return event_result(event)->code;
}

const char *zygote_event_get_result_data(const ZygoteEvent *event) {
    return event_result(event)->data;
}

int zygote_event_set_result(ZygoteEvent *event, int code, const char *data) {
    int r =
        event->kind == ZYGOTE_EVENT_RECEIVE ? result_check(&(Result){ code, (char *)data }, NULL) : -EINVAL;
    if (r >= 0)
        r = text_replace(&event->answer.result.data, data);
    if (r >= 0)
        event->answer.result.code = code;
    return r;
}

void zygote_event_abort(ZygoteEvent *event) {
    event->answer.abort = true;
}

ZygoteIntent *zygote_intent_new(const char *action, const char *data) {
    ZygoteIntent *intent = calloc(1, sizeof(ZygoteIntent));
    if (intent &&
        (text_replace(&intent->intent.action, action) < 0 || text_replace(&intent->intent.data, data) < 0))
        return zygote_intent_free(intent);
    return intent;
}

ZygoteIntent *zygote_intent_free(ZygoteIntent *intent) {
    if (intent)
        record_done(intent_fields, &intent->intent);
    free(intent);
    return NULL;
}

int zygote_intent_set_extra(ZygoteIntent *intent, const char *name, const char *value) {
    return name_is_valid(name) && *name >= 'a' && value ? env_set(&intent->intent.extras, name, value)
                                                        : -EINVAL;
}

const char *zygote_intent_get_action(const ZygoteIntent *intent) {
    return intent->intent.action;
}

const char *zygote_intent_get_data(const ZygoteIntent *intent) {
    return intent->intent.data;
}

const char *zygote_intent_get_extra(const ZygoteIntent *intent, const char *name) {
    return env_get(intent->intent.extras, name);
}

const char *zygote_intent_get_extra_at(const ZygoteIntent *intent, size_t index) {
    return index < strv_length(intent->intent.extras) ? intent->intent.extras[index] : NULL;
}

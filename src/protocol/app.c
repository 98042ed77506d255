#include "protocol/app.h"

#include "base/strv.h"
#include "base/text.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

const Field intent_fields[] = {
    FIELD_STRING(Intent, action),
    FIELD_STRING(Intent, data),
    FIELD_STRV(Intent, extras),
    FIELD_END,
};

const Field result_fields[] = {
    FIELD_PLAIN(Result, code),
    FIELD_STRING(Result, data),
    FIELD_END,
};

const Field app_attach_fields[] = {
    FIELD_PLAIN(AppAttach, revision),
    FIELD_END,
};

const Field app_command_fields[] = {
    FIELD_PLAIN(AppCommand, revision),
    FIELD_PLAIN(AppCommand, kind),
    FIELD_PLAIN(AppCommand, serial),
    FIELD_PLAIN(AppCommand, settled),
    FIELD_PLAIN(AppCommand, instance),
    FIELD_PLAIN(AppCommand, token),
    FIELD_STRING(AppCommand, name),
    FIELD_STRV(AppCommand, providers),
    FIELD_RECORD(AppCommand, intent, intent_fields),
    FIELD_RECORD(AppCommand, result, result_fields),
    FIELD_PLAIN(AppCommand, number),
    FIELD_ARRAY(AppCommand, state, n_state),
    FIELD_END,
};

const Field app_answer_fields[] = {
    FIELD_PLAIN(AppAnswer, serial),
    FIELD_PLAIN(AppAnswer, error),
    FIELD_RECORD(AppAnswer, result, result_fields),
    FIELD_BOOL(AppAnswer, abort),
    FIELD_ARRAY(AppAnswer, state, n_state),
    FIELD_END,
};

const Field app_call_fields[] = {
    FIELD_PLAIN(AppCall, kind),
    FIELD_PLAIN(AppCall, flags),
    FIELD_PLAIN(AppCall, serial),
    FIELD_PLAIN(AppCall, instance),
    FIELD_STRING(AppCall, target),
    FIELD_STRING(AppCall, permission),
    FIELD_RECORD(AppCall, intent, intent_fields),
    FIELD_RECORD(AppCall, result, result_fields),
    FIELD_PLAIN(AppCall, number),
    FIELD_END,
};

const Field app_reply_fields[] = {
    FIELD_PLAIN(AppReply, serial),
    FIELD_PLAIN(AppReply, error),
    FIELD_STRING(AppReply, message),
    FIELD_END,
};

static bool begins_with_name(const char *text, char end) {
    size_t length = strspn(text, LETTERS "0123456789._-");
    return strspn(text, LETTERS) > 0 && length <= NAME_LENGTH_MAX && text[length] == end;
}

bool name_is_valid(const char *name) {
    return begins_with_name(name, '\0');
}

size_t intent_size(const Intent *intent) {
    size_t size = strlen(intent->action ?: "") + strlen(intent->data ?: "");
    STRV_FOREACH(extra, intent->extras)
        size += strlen(*extra) + 1;
    return size;
}

bool intent_equal(const Intent *a, const Intent *b) {
    return streq_null(a->action, b->action) && streq_null(a->data, b->data) &&
           strv_equal(a->extras, b->extras);
}

int intent_check(const Intent *intent, Error *error) {
    if (intent_size(intent) > INTENT_SIZE_MAX)
        return error_set(error, EMSGSIZE, "the intent is larger than %zu bytes; pass bulk data over a socket",
                         INTENT_SIZE_MAX);
    if (intent->action && !name_is_valid(intent->action))
        return error_set(error, EINVAL, "\"%s\" is not a valid action; write one like org.example.VIEW",
                         intent->action);
    if (!utf8_is_valid(intent->data))
        return error_set(error, EINVAL, "the intent's data is not UTF-8");

    STRV_FOREACH(extra, intent->extras) {
        if (!begins_with_name(*extra, '=') || **extra < 'a')
            return error_set(error, EINVAL,
                             "\"%.*s\" cannot name an extra; begin with a lowercase letter, and continue "
                             "with letters, digits and \"._-\"",
                             (int)strcspn(*extra, "="), *extra);
        if (!utf8_is_valid(*extra))
            return error_set(error, EINVAL, "the extra \"%.*s\" is not UTF-8", (int)strcspn(*extra, "="),
                             *extra);
    }
    return 0;
}

int result_check(const Result *result, Error *error) {
    if (strlen(result->data ?: "") > INTENT_SIZE_MAX)
        return error_set(error, EMSGSIZE, "the result is larger than %zu bytes", INTENT_SIZE_MAX);
    return utf8_is_valid(result->data) ? 0 : error_set(error, EINVAL, "the result is not UTF-8");
}

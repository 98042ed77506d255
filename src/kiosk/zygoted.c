#include "kiosk/zygoted.h"

#include "base/log.h"
#include "protocol/bus-names.h"

#define _cleanup_message_ _cleanup_(sd_bus_message_unrefp)

static int new_call(sd_bus *bus, const char *method, sd_bus_message **ret) {
    int r = sd_bus_message_new_method_call(bus, ret, BUS_NAME, BUS_PATH, BUS_INTERFACE, method);
    return r < 0 ? r : sd_bus_message_set_auto_start(*ret, false);
}

/* `code` is the result of making the call. */
static int send_call(sd_bus_message *call, int code, sd_bus_message **ret, Error *error) {
    _cleanup_(sd_bus_error_free) sd_bus_error refusal = SD_BUS_ERROR_NULL;
    if (code < 0)
        return error_set_errno(error, code, "cannot make a call");

    int r = sd_bus_call(NULL, call, 0, &refusal, ret);
    if (sd_bus_error_has_names(&refusal, SD_BUS_ERROR_NAME_HAS_NO_OWNER, SD_BUS_ERROR_SERVICE_UNKNOWN))
        r = -ENOTCONN;
    if (sd_bus_error_has_name(&refusal, BUS_ERROR_PREFIX "NoSuchProcess"))
        r = -ESRCH;
    return r < 0
               ? error_set(error, r, "%s failed: %s", sd_bus_message_get_member(call), refusal.message ?: "")
               : 0;
}

/* Reads the variant, or returns 0 to have it skipped. */
typedef int EntryReader(sd_bus_message *message, const char *key, void *userdata);

/* Returns 0 at the end of an array of dictionaries. */
static int read_dictionary(sd_bus_message *message, EntryReader *read, void *userdata) {
    int r = sd_bus_message_enter_container(message, 'a', "{sv}");
    if (r <= 0)
        return r;

    while ((r = sd_bus_message_enter_container(message, 'e', "sv")) > 0) {
        const char *key = NULL;
        if ((r = sd_bus_message_read(message, "s", &key)) < 0 || (r = read(message, key, userdata)) < 0 ||
            (r == 0 && (r = sd_bus_message_skip(message, "v")) < 0) ||
            (r = sd_bus_message_exit_container(message)) < 0)
            return r;
    }
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

static int read_activity_entry(sd_bus_message *message, const char *key, void *userdata) {
    SceneActivity *activity = userdata;
    const char *text = "";
    int r = 0, flag = 0;

    if (streq(key, "Activity"))
        r = sd_bus_message_read(message, "v", "t", &activity->id);
    else if (streq(key, "Pid"))
        r = sd_bus_message_read(message, "v", "u", &activity->pid);
    else if (streq(key, "State") || streq(key, "Type"))
        r = sd_bus_message_read(message, "v", "s", &text);
    else if (streq(key, "Finishing") || streq(key, "Visible"))
        r = sd_bus_message_read(message, "v", "b", &flag);

    activity->is_resumed |= streq(text, "resumed");
    activity->has_callbacks |= streq(text, "attach");
    activity->is_finishing |= flag && streq(key, "Finishing");
    activity->is_visible |= flag && streq(key, "Visible");
    return r;
}

typedef struct TaskReader {
    Scene *scene;
    uint64_t task;
} TaskReader;

/* The task's number comes before its activities. */
static int read_task_entry(sd_bus_message *message, const char *key, void *userdata) {
    TaskReader *reader = userdata;

    if (streq(key, "Task"))
        return sd_bus_message_read(message, "v", "t", &reader->task);
    if (!streq(key, "Activities"))
        return 0;

    int r = sd_bus_message_enter_container(message, 'v', "aa{sv}");
    if (r >= 0)
        r = sd_bus_message_enter_container(message, 'a', "a{sv}");
    while (r > 0) {
        SceneActivity activity = { .task = reader->task };
        if ((r = read_dictionary(message, read_activity_entry, &activity)) > 0)
            buffer_append(&reader->scene->activities, &activity, sizeof(activity));
    }
    return r < 0 || (r = sd_bus_message_exit_container(message)) < 0 ? r
                                                                     : sd_bus_message_exit_container(message);
}

int zygoted_read_activities(sd_bus *bus, Scene *scene, Error *error) {
    _cleanup_message_ sd_bus_message *call = NULL, *reply = NULL;
    TaskReader reader = { scene };

    int r = new_call(bus, "ListTasks", &call);
    if ((r = send_call(call, r, &reply, error)) < 0)
        return r;
    r = sd_bus_message_enter_container(reply, 'a', "a{sv}");
    while (r > 0)
        r = read_dictionary(reply, read_task_entry, &reader);
    if (scene->activities.failed)
        r = -ENOMEM;
    return r < 0 ? error_set_errno(error, r, "cannot read the list of tasks") : 0;
}

static int read_pid_entry(sd_bus_message *message, const char *key, void *userdata) {
    return streq(key, "Pid") ? sd_bus_message_read(message, "v", "u", userdata) : 0;
}

int zygoted_find_owner(sd_bus *bus, uint32_t pid, uint32_t *ret, Error *error) {
    _cleanup_message_ sd_bus_message *call = NULL, *reply = NULL;

    int r = new_call(bus, "GetAppProcessByPID", &call);
    if (r >= 0)
        r = sd_bus_message_append(call, "u", pid);
    *ret = 0;
    if ((r = send_call(call, r, &reply, error)) < 0)
        return r == -ESRCH ? 0 : r;
    r = read_dictionary(reply, read_pid_entry, ret);
    return r < 0 ? error_set_errno(error, r, "cannot read the owner of process %u", pid) : 0;
}

int zygoted_set_visible(sd_bus *bus, const uint64_t *activities, size_t n_activities, Error *error) {
    _cleanup_message_ sd_bus_message *call = NULL;

    int r = new_call(bus, "SetVisibleActivities", &call);
    if (r >= 0)
        r = sd_bus_message_append_array(call, 't', activities, n_activities * sizeof(*activities));
    return send_call(call, r, NULL, error);
}

static int on_reply(sd_bus_message *reply, void *method, sd_bus_error *error) {
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);
    if (refusal)
        log_warning("%s failed: %s", (const char *)method, refusal->message ?: refusal->name);
    return 0;
}

void zygoted_ask(sd_bus *bus, const char *method, uint64_t number) {
    int r = sd_bus_call_method_async(bus, NULL, BUS_NAME, BUS_PATH, BUS_INTERFACE, method, on_reply,
                                     (void *)method, number != 0 ? "t" : "", number);
    if (r < 0)
        log_warning("Cannot call %s: %s", method, strerror(-r));
}

#include "daemon/bus/sender.h"

#include <unistd.h>

typedef struct Credentials {
    uint32_t uid, pid;
    const uint32_t *groups; /* with the primary one; NULL if the bus does not tell */
    size_t groups_size;
} Credentials;

int bus_sender_uid(sd_bus_message *message, uid_t *ret) {
    /* Without SD_BUS_CREDS_AUGMENT this is the bus's word, never a guess from /proc. */
    _cleanup_(sd_bus_creds_unrefp) sd_bus_creds *credentials = NULL;
    int r = sd_bus_query_sender_creds(message, SD_BUS_CREDS_EUID, &credentials);
    return r < 0 ? r : sd_bus_creds_get_euid(credentials, ret);
}

static int read_credential(sd_bus_message *reply, Credentials *credentials) {
    const char *key;
    int r = sd_bus_message_read(reply, "s", &key);
    if (r < 0)
        return r;
    if (streq(key, "UnixUserID"))
        return sd_bus_message_read(reply, "v", "u", &credentials->uid);
    if (streq(key, "ProcessID"))
        return sd_bus_message_read(reply, "v", "u", &credentials->pid);
    if (!streq(key, "UnixGroupIDs"))
        return sd_bus_message_skip(reply, "v");

    r = sd_bus_message_enter_container(reply, 'v', "au");
    if (r >= 0)
        r = sd_bus_message_read_array(reply, 'u', (const void **)&credentials->groups,
                                      &credentials->groups_size);
    return r < 0 ? r : sd_bus_message_exit_container(reply);
}

/* sd-bus 252 does not ask the bus for groups. They stay in *reply. */
static int ask_bus(sd_bus_message *message, sd_bus_message **reply, Credentials *credentials) {
    int r = sd_bus_call_method(sd_bus_message_get_bus(message), "org.freedesktop.DBus",
                               "/org/freedesktop/DBus", "org.freedesktop.DBus", "GetConnectionCredentials",
                               NULL, reply, "s", sd_bus_message_get_sender(message));
    if (r >= 0)
        r = sd_bus_message_enter_container(*reply, 'a', "{sv}");
    while (r >= 0 && (r = sd_bus_message_enter_container(*reply, 'e', "sv")) > 0 &&
           (r = read_credential(*reply, credentials)) >= 0)
        r = sd_bus_message_exit_container(*reply);
    return r >= 0 && (credentials->uid == UINT32_MAX || credentials->pid == 0) ? -ENODATA : r;
}

static bool has_gained_a_group(const Caller *caller, const Credentials *credentials) {
    const Caller before = { .identity = { .gid = UINT32_MAX,
                                          .groups = (uint32_t *)credentials->groups,
                                          .n_groups = credentials->groups_size / sizeof(uint32_t) } };
    for (size_t i = 0; i < caller->identity.n_groups; i++)
        if (!caller_is_in_group(&before, caller->identity.groups[i]))
            return true;
    return !caller_is_in_group(&before, caller->identity.gid);
}

int bus_sender_inspect(sd_bus_message *message, Caller *ret, Error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    _cleanup_(caller_done) Caller caller = CALLER_INIT;
    Credentials credentials = { .uid = UINT32_MAX };

    int r = ask_bus(message, &reply, &credentials);
    if (r < 0)
        return error_set_errno(error, r, "the bus does not tell who is calling");
    r = caller_from_pid((pid_t)credentials.pid, credentials.uid, &caller, error);
    if (r < 0)
        return r;
    /* Another process can keep the connection while this one runs a program with more privilege. */
    if (credentials.uid != 0 && credentials.groups && has_gained_a_group(&caller, &credentials))
        return error_set(error, EPERM, "process %u has gained a group since it connected", credentials.pid);

    *ret = caller;
    caller = CALLER_INIT;
    return 0;
}

bool bus_is_administrator(uid_t uid) {
    return uid == 0 || uid == geteuid();
}

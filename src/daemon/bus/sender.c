#include "daemon/bus/sender.h"

#include <unistd.h>

#include "base/fd.h"

static int read_credential(sd_bus_message *reply, BusSender *sender) {
    const char *key;
    int r = sd_bus_message_read(reply, "s", &key);
    if (r < 0)
        return r;
    if (streq(key, "UnixUserID"))
        return sd_bus_message_read(reply, "v", "u", &sender->uid);
    if (streq(key, "ProcessID"))
        return sd_bus_message_read(reply, "v", "u", &sender->pid);
    if (streq(key, "ProcessFD"))
        return sd_bus_message_read(reply, "v", "h", &sender->pidfd);
    if (!streq(key, "UnixGroupIDs"))
        return sd_bus_message_skip(reply, "v");

    r = sd_bus_message_enter_container(reply, 'v', "au");
    if (r >= 0)
        r = sd_bus_message_read_array(reply, 'u', (const void **)&sender->groups, &sender->groups_size);
    return r < 0 ? r : sd_bus_message_exit_container(reply);
}

/* sd-bus's own query would wait for the answer, and does not ask for groups. */
int bus_sender_ask(sd_bus *bus, const char *name, sd_bus_slot **ret, sd_bus_message_handler_t answered,
                   void *userdata) {
    return sd_bus_call_method_async(bus, ret, "org.freedesktop.DBus", "/org/freedesktop/DBus",
                                    "org.freedesktop.DBus", "GetConnectionCredentials", answered, userdata,
                                    "s", name);
}

int bus_sender_read(sd_bus_message *answer, BusSender *ret) {
    BusSender sender = { .uid = UINT32_MAX, .pidfd = -1 };

    /* Any client can send a reply, but none can do so in the bus's name. */
    int r = streq_null(sd_bus_message_get_sender(answer), "org.freedesktop.DBus") ? 0 : -EPERM;
    if (r >= 0 && (r = sd_bus_message_rewind(answer, true)) >= 0)
        r = sd_bus_message_enter_container(answer, 'a', "{sv}");
    while (r >= 0 && (r = sd_bus_message_enter_container(answer, 'e', "sv")) > 0 &&
           (r = read_credential(answer, &sender)) >= 0)
        r = sd_bus_message_exit_container(answer);
    if (r < 0 || sender.uid == UINT32_MAX)
        return r < 0 ? r : -ENODATA;

    sender.answer = sd_bus_message_ref(answer);
    *ret = sender;
    return 0;
}

void bus_sender_done(BusSender *sender) {
    sd_bus_message_unref(sender->answer);
    *sender = (BusSender){};
}

static bool has_gained_a_group(const Caller *caller, const BusSender *sender) {
    const Caller before = { .identity = { .gid = UINT32_MAX,
                                          .groups = (uint32_t *)sender->groups,
                                          .n_groups = sender->groups_size / sizeof(uint32_t) } };
    for (size_t i = 0; i < caller->identity.n_groups; i++)
        if (!caller_is_in_group(&before, caller->identity.groups[i]))
            return true;
    return !caller_is_in_group(&before, caller->identity.gid);
}

int bus_sender_inspect(const BusSender *sender, Caller *ret, Error *error) {
    _cleanup_(caller_done) Caller caller = CALLER_INIT;

    if (sender->pid == 0)
        return error_set(error, ENODATA, "the bus does not tell which process is calling");
    int r = caller_from_pid((pid_t)sender->pid, sender->uid, &caller, error);
    /* Without the bus's descriptor, the pid may have gone to another process of the same user. */
    if (r >= 0 && sender->pidfd >= 0 && pidfd_has_ended(sender->pidfd))
        r = error_set(error, EPERM, "process %u is no longer the one that connected", sender->pid);
    if (r < 0)
        return r;
    /* Another process can keep the connection while this one runs a program with more privilege. */
    if (sender->uid != 0 && sender->groups && has_gained_a_group(&caller, sender))
        return error_set(error, EPERM, "process %u has gained a group since it connected", sender->pid);

    *ret = caller;
    caller = CALLER_INIT;
    return 0;
}

bool bus_is_administrator(uid_t uid) {
    return uid == 0 || uid == geteuid();
}

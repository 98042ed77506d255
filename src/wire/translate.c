#include "wire/translate.h"

#include "base/log.h"
#include "base/text.h"
#include "wire/seinfo.h"

static int add_groups(char ***properties, const char *list) {
    char *property = text_format("SupplementaryGroups=%s", list);
    for (char *comma = property; comma && (comma = strchr(comma, ','));)
        *comma = ' ';
    if (strv_add(properties, "SupplementaryGroups=") < 0) {
        free(property);
        return -ENOMEM;
    }
    return strv_consume(properties, property);
}

static int add_identity(const WireRequest *wire, LaunchRequest *request) {
    const Identity *peer = &request->caller.identity;
    char ***properties = &request->run.properties;

    /* User= would bring that user's groups from the account database. Here an id is a bare number, and what
     * the request leaves out is the peer's; for an app, the app's. */
    bool from_peer = wire->uid && !wire_names_app(wire);
    bool sets_groups = wire->groups || from_peer;
    request->exact_groups |= sets_groups;

    int r = wire->uid ? strv_addf(properties, "User=%s", wire->uid) : 0;
    if (r >= 0 && (wire->gid || from_peer))
        r = wire->gid ? strv_addf(properties, "Group=%s", wire->gid)
                      : strv_addf(properties, "Group=%u", peer->gid);
    if (r >= 0 && sets_groups)
        r = add_groups(properties, wire->groups ?: "");
    if (r < 0 || wire->groups || !from_peer || peer->n_groups == 0)
        return r;

    Buffer list = {};
    buffer_printf(&list, "SupplementaryGroups=");
    for (size_t i = 0; i < peer->n_groups; i++)
        buffer_printf(&list, " %u", peer->groups[i]);
    return strv_consume(properties, buffer_take(&list));
}

/* Most of these folders may not exist, for the peer lists every package that it knows to be related. */
static int hide_apps(const WireRequest *wire, const WireTranslator *translator, LaunchRequest *request) {
    free(request->hidden_folder);
    request->shown_folders = strv_free(request->shown_folders);
    request->hidden_folder = text_format("-%s/apps", translator->state_folder);
    int r = request->hidden_folder ? 0 : -ENOMEM;
    STRV_FOREACH(app, wire->shown_apps)
        if (r >= 0)
            r = strv_addf(&request->shown_folders, "%s/%s", request->hidden_folder, *app);
    return r;
}

static int add_priority(const WireTranslator *translator, char ***properties) {
    unsigned weight = translator->settings->activity.cpu_weight[RANK_FOREGROUND];
    Error error;

    /* This raises a priority and is no limit, so the launch goes on without it. */
    if (launcher_check_limits(translator->launcher, &(CgroupLimits){ .cpu_weight = weight }, &error) >= 0)
        return strv_addf(properties, "CPUWeight=%u", weight);
    log_warning("--is-top-app gives no CPU weight: %s", error.message);
    return 0;
}

static int fill(const WireRequest *wire, const WireTranslator *translator, LaunchRequest *request) {
    RunRequest *run = &request->run;
    bool is_app = wire_names_app(wire);
    _cleanup_free_ char *handed_over = strv_join(wire->handed_over, "\n");

    run->detach = run->login_environment = true;
    request->only_preload = wire->child_zygote;
    request->may_share_zygote = true;
    if (!handed_over || (!is_app && strv_add(&run->argv, wire->command[0]) < 0) ||
        (!wire->child_zygote && strv_extend(&run->argv, wire->command + 1) < 0) ||
        text_replace(&run->name, wire->nice_name) < 0 || text_replace(&run->cwd, wire->data_folder) < 0 ||
        (wire->data_folder && env_set(&run->envp, "HOME", wire->data_folder) < 0) ||
        (*handed_over && env_set(&run->envp, WIRE_FLAGS_VARIABLE, handed_over) < 0) ||
        text_replace(&request->abi, wire->abi) < 0 ||
        (wire->wrapper && strv_extend(&request->wrapper, wire->wrapper) < 0))
        return -ENOMEM;

    if (add_identity(wire, request) < 0 || strv_extend(&run->properties, wire->limits) < 0 ||
        (wire->storage && strv_addf(&run->properties, "Storage=%s", wire->storage) < 0) ||
        (wire->hides_apps && hide_apps(wire, translator, request) < 0))
        return -ENOMEM;
    /* An app's priority follows its rank. */
    return wire->is_top_app && !is_app ? add_priority(translator, &run->properties) : 0;
}

static int inherit(const LaunchRequest *origin, LaunchRequest *request) {
    request->run.mode = LAUNCH_MODE_FORK;
    request->exact_groups = origin->exact_groups;
    if (strv_extend(&request->run.properties, origin->run.properties) < 0 ||
        text_replace(&request->run.zygote, origin->run.zygote) < 0 ||
        text_replace(&request->hidden_folder, origin->hidden_folder) < 0 ||
        strv_extend(&request->shown_folders, origin->shown_folders) < 0)
        return -ENOMEM;
    return record_copy(child_zygote_fields, &origin->child, &request->child);
}

int wire_translate(const WireTranslator *translator, const WireRequest *wire, const Caller *caller,
                   const LaunchRequest *origin, LaunchRequest **ret, Error *error) {
    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();

    int r = request ? caller_copy(caller, &request->caller) : -ENOMEM;
    if (r >= 0 && origin)
        r = inherit(origin, request);
    if (r >= 0)
        r = fill(wire, translator, request);
    if (r < 0)
        return error_set_errno(error, r, "cannot take the request");

    if (wire->seinfo &&
        (r = seinfo_look_up(translator->config_folders, wire->seinfo, &request->run.properties, error)) < 0)
        return r;
    *ret = TAKE_PTR(request);
    return 0;
}

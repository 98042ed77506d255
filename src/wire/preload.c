#include "wire/preload.h"

#include "base/text.h"

typedef struct Preload {
    WirePeer *peer;
    const WireTranslator *translator;
    const char *vendor_folder;
    char **pairs; /* of a definition's name and its program */
    size_t next;
    Launch *launch;
    bool has_loaded;
} Preload;

static void preload_free(void *userdata) {
    Preload *preload = userdata;
    launch_cancel(preload->launch);
    strv_free(preload->pairs);
    free(preload);
}

static int preload_next(Preload *preload, Error *error);

static void advance(Preload *preload) {
    Error error;

    preload->launch = NULL;
    int r = preload_next(preload, &error);
    if (r < 0)
        wire_peer_refuse(preload->peer, r, &error, false);
}

/* A zygote that cannot load is in the log, and is no reason to leave the others out. */
static void on_failed(void *userdata, int code, const Error *problem) {
    advance(userdata);
}

static void on_preloaded(void *userdata, Process *zygote, const Definition *definition, bool waited) {
    Preload *preload = userdata;
    preload->has_loaded |= waited;
    advance(preload);
}

static int preload_next(Preload *preload, Error *error) {
    static const LaunchHandler handler = { .failed = on_failed, .preloaded = on_preloaded };

    if (preload->next == strv_length(preload->pairs)) {
        wire_peer_reply_number(preload->peer, preload->has_loaded ? 0 : 1);
        return 0;
    }
    char *const *pair = preload->pairs + preload->next;
    preload->next += 2;

    _cleanup_(launch_request_freep) LaunchRequest *request = NULL;
    int r = wire_translate(preload->translator, &(WireRequest){ .command = pair + 1, .child_zygote = true },
                           wire_peer_caller(preload->peer), NULL, &request, error);
    if (r < 0)
        return r;
    if (text_replace(&request->run.zygote, pair[0]) < 0)
        return error_set_oom(error);
    return launch_start(preload->translator->launcher, TAKE_PTR(request), &handler, preload, &preload->launch,
                        error);
}

/* Packages ship definitions for programs that nobody here may use, so those do not count. */
static int add_definition(const ZygoteInfo *info, void *userdata) {
    Preload *preload = userdata;
    const Definition *definition = info->definition;

    if (definition->unusable || definition->parent || !definition->executable ||
        startswith(startswith(definition->path, preload->vendor_folder) ?: "", "/") ||
        strv_contains(preload->pairs, definition->name))
        return 0;
    return strv_extend(&preload->pairs, STRV(definition->name, definition->executable));
}

int wire_preload_default(WirePeer *peer, const WireTranslator *translator, const char *vendor_folder,
                         Error *error) {
    Preload *preload = malloc(sizeof(*preload));
    if (!preload)
        return error_set_oom(error);
    *preload = (Preload){ .peer = peer, .translator = translator, .vendor_folder = vendor_folder };
    wire_peer_set_cleanup(peer, preload_free, preload);

    uid_t viewer = wire_peer_caller(peer)->identity.uid;
    if (launcher_list_zygotes(translator->launcher, viewer, add_definition, preload) < 0)
        return error_set_oom(error);
    return preload_next(preload, error);
}

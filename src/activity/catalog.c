#include "activity/catalog.h"

#include <dirent.h>

#include "activity/messages.h"
#include "base/log.h"
#include "config/lookup.h"

/* The arguments of catalog_load(). */
typedef struct Loader {
    Model *model;
    char *const *folders;
    SetupQueue *setup;
    CatalogProblemHandler handler;
    void *userdata;
} Loader;

/* What follows "ID.app" in the name of a file that is there only while the app's files are being replaced:
 * ours for any installer, then dpkg's from before its first rename until after its last, and rpm's. */
static bool is_update_mark(const char *rest) {
    return strv_contains(STRV(".updating", ".dpkg-new", ".dpkg-tmp"), rest) || *rest == ';';
}

static int find_updating(const char *path, char ***names) {
    DIR *folder = opendir(path);
    if (!folder)
        return error_is_shortage(-errno) ? -errno : 0;

    int r = 0;
    for (struct dirent *entry; r >= 0 && (entry = readdir(folder));)
        for (char *at = entry->d_name; (at = strstr(at, ".app")); at++)
            if (is_update_mark(at + strlen(".app"))) {
                *at = '\0';
                r = name_is_valid(entry->d_name) ? strv_add_unique(names, entry->d_name) : 0;
                break;
            }
    closedir(folder);
    return r;
}

static void on_set_up(void *userdata, AppSetup *setup, int code, const Error *error) {
    if (!setup)
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL, "%s", error->message);
}

/* Returns 0 if the app is not there after all. */
static int load_app(const Loader *loader, const char *name, bool updating) {
    Model *model = loader->model;
    Manifest *manifest = NULL;
    Error error;

    int found = updating ? 1 : manifest_load(loader->folders, name, &manifest, &error);
    if (found == 0)
        return 0;

    const App *before = state_find_app(&model->state, name);
    const Manifest *in_force = before ? before->manifest : NULL;
    if (found < 0 && in_force)
        error_format(&error, found, false, "%s (the previous manifest is still used)", error.message);
    if (found < 0)
        loader->handler(loader->userdata, found, error.message);

    /* The uid and the folder are made now, so that the administrator can put files there. */
    bool is_new = manifest && !in_force;
    int r = model_put_app(model, name, manifest, found < 0 ? error.message : NULL, updating);
    if (r >= 0 && is_new)
        r = setup_queue_submit(loader->setup, model, state_find_app(&model->state, name), false, on_set_up,
                               NULL, NULL);
    return r < 0 ? r : 1;
}

void catalog_load(Model *model, char *const *folders, SetupQueue *setup, CatalogProblemHandler handler,
                  void *userdata) {
    const Loader loader = { model, folders, setup, handler, userdata };
    State *state = &model->state;
    _cleanup_strv_ char **names = NULL, **updating = NULL;
    _cleanup_(hashmap_done) Hashmap present = {};
    Error error;

    /* An app is not gone just because its folder cannot be read. */
    int listed = lookup_names(folders, ".app", &names, &error);
    if (listed < 0)
        handler(userdata, listed, error.message);

    int r = 0;
    STRV_FOREACH(folder, folders)
        if (r >= 0)
            r = find_updating(*folder, &updating);
    STRV_FOREACH(name, updating)
        if (r >= 0)
            r = strv_add_unique(&names, *name);
    STRV_FOREACH(name, names)
        if (r >= 0 && (r = load_app(&loader, *name, strv_contains(updating, *name))) > 0) {
            App *app = state_find_app(state, *name);
            r = hashmap_put(&present, app->row.id, app);
        }
    if (r < 0) {
        handler(userdata, error_set_errno(&error, r, "cannot load the manifests"), error.message);
        return;
    }

    ROW_FOREACH(App, app, state)
        if (listed >= 0 && !hashmap_get(&present, app->row.id))
            model_remove_app(model, app);

    const char *server = model->settings.system_server;
    const App *app = state_find_app(state, server);
    if (folders && *server && (!app || !hashmap_get(&present, app->row.id))) {
        error_format(&error, ENOENT, false, "zygoted.conf: SystemServer=: there is no manifest %s.app",
                     server);
        handler(userdata, -ENOENT, error.message);
    }
}

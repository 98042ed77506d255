#include "activity/model/resolve.h"

#include "activity/model/apps.h"
#include "activity/model/calls.h"
#include "base/strv.h"

/* Of intents and saved state together. Every byte is written out at each change, which all apps wait for. */
#define APP_BYTES_MAX ((uint64_t)1024 * 1024)

static void count_holdings(const Model *model, Id app, size_t *ret_rows, uint64_t *ret_bytes) {
    *ret_rows = *ret_bytes = 0;
    for (Table table = 0; table < N_TABLES; table++)
        LIST_FOREACH(Row, row, &model->state.tables[table], link)
            if (row->payer == app) {
                *ret_rows += 1 + (table == TABLE_Broadcast ? ((const Broadcast *)row)->n_waiting : 0);
                *ret_bytes += row->cost;
            }
}

bool app_has_room_for(const Model *model, Id app, size_t size) {
    size_t rows;
    uint64_t bytes;
    count_holdings(model, app, &rows, &bytes);
    ROW_FOREACH(Activity, activity, &model->state)
        bytes += (activity->row.payer ?: activity->app) == app ? activity->n_saved : 0;
    return bytes + size <= APP_BYTES_MAX;
}

int request_check(const Model *model, const Request *request, Error *error) {
    int r = intent_check(&request->intent, error);
    if (r >= 0 && request->permission && !name_is_valid(request->permission))
        r = error_set(error, EINVAL, "\"%s\" cannot name a permission", request->permission);
    if (r < 0) {
        error->name = "BadIntent";
        return r;
    }
    if (!request->process)
        return 0;
    if (request->process->isolated)
        return error_set_named(error, "NotAllowed", EACCES, "an isolated process can reach no component");

    size_t rows;
    uint64_t bytes;
    count_holdings(model, request->process->app, &rows, &bytes);
    if (rows >= model->settings.app_objects_max ||
        !app_has_room_for(model, request->process->app, intent_size(&request->intent)))
        return error_set_named(error, "AppQuotaExceeded", EDQUOT,
                               "the app holds too many activities, connections, receivers and undelivered "
                               "intents (%zu, with %ju bytes); see AppObjectsMax= in zygoted.conf(5)",
                               rows, (uintmax_t)bytes);
    return 0;
}

void request_charge(const Request *request, Row *row) {
    row->payer = request->process ? request->process->app : 0;
    row->cost = intent_size(&request->intent);
}

bool request_may_reach(const Model *model, const Request *request, Id app, bool exported,
                       const char *permission) {
    if (!request->process || request->process->app == app)
        return true;
    const App *asker = ROW_FIND(&model->state, App, request->process->app);
    return exported && (!permission || strv_contains(asker->manifest->permissions, permission));
}

static bool may_reach(const Model *model, const Request *request, const App *app,
                      const Component *component) {
    return request_may_reach(model, request, app->row.id, component->exported, component->permission);
}

static int resolve_name(const Model *model, const Request *request, ComponentKind kind, const App *app,
                        const char *name, Error *error) {
    for (size_t i = 0; i < app->manifest->n_components; i++) {
        const Component *component = &app->manifest->components[i];
        if (component->kind != kind || (name && !streq(component->name, name)))
            continue;
        if (may_reach(model, request, app, component))
            return (int)i;
        if (!component->exported)
            return error_set_named(error, "NotAllowed", EACCES,
                                   "%s/%s is private to its app; it needs Exported=yes", app->name,
                                   component->name);
        return error_set_named(error, "NotAllowed", EACCES,
                               "%s/%s requires Permissions=%s in the caller's manifest", app->name,
                               component->name, component->permission);
    }
    return error_set_named(error, "NoSuchComponent", ENOENT, "%s has no %s%s%s", app->name,
                           component_kind_name(kind), name ? " named " : "", name ?: "");
}

/* *app is the only one to look in, or NULL for all. */
static int resolve_action(const Model *model, const Request *request, ComponentKind kind, App **app,
                          Error *error) {
    const char *action = request->intent.action;
    const Component *best = NULL, *rival = NULL;
    App *best_app = NULL, *rival_app = NULL;

    ROW_FOREACH(App, each, &model->state) {
        if ((*app && each != *app) || !each->manifest)
            continue;
        for (size_t i = 0; i < each->manifest->n_components; i++) {
            const Component *component = &each->manifest->components[i];
            if (component->kind != kind || !strv_contains(component->actions, action) ||
                !may_reach(model, request, each, component))
                continue;
            if (!best || component->priority > best->priority) {
                best = component;
                best_app = each;
                rival = NULL;
            } else if (component->priority == best->priority) {
                rival = component;
                rival_app = each;
            }
        }
    }

    if (!best)
        return error_set_named(error, "NoSuchComponent", ENOENT,
                               "no %s that the caller may use has Actions=%s", component_kind_name(kind),
                               action);
    if (rival)
        return error_set_named(error, "AmbiguousIntent", ENOTUNIQ,
                               "both %s/%s and %s/%s take %s; name one, or give one a higher Priority=",
                               best_app->name, best->name, rival_app->name, rival->name, action);
    *app = best_app;
    int r = app_check_startable(best_app, error);
    return r < 0 ? r : (int)(best - best_app->manifest->components);
}

int request_resolve(const Model *model, const Request *request, ComponentKind kind, App **ret_app,
                    uint32_t *ret_component, Error *error) {
    const char *slash = strchr(request->target, '/');
    _cleanup_free_ char *app_name = strndup(request->target, strcspn(request->target, "/"));
    if (!app_name)
        return error_set_oom(error);

    App *app = NULL;
    int r = 0;
    if (!*app_name && slash && request->process)
        app = ROW_FIND(&model->state, App, request->process->app);
    else if (*app_name || slash)
        r = model_find_app(model, app_name, &app, error);
    if (r < 0)
        return r;

    if (!slash && request->intent.action)
        r = resolve_action(model, request, kind, &app, error);
    else if (app)
        r = resolve_name(model, request, kind, app, slash ? slash + 1 : NULL, error);
    else
        r = error_set_named(error, "BadIntent", EINVAL, "the intent names neither a component nor an Action");
    if (r < 0)
        return r;

    *ret_app = app;
    *ret_component = (uint32_t)r;
    return 0;
}

#include "launch/zygotes/eager.h"

#include <unistd.h>

#include "base/log.h"
#include "config/lookup.h"
#include "launch/common/account.h"
#include "launch/common/caller.h"
#include "launch/common/messages.h"

typedef struct EagerStart {
    Job job;
    ZygoteSet *set;
    const KeeperInfo *keeper;
    Definition *definition;
    Target target;
    Profile wish;
    int result;
    Error error;
} EagerStart;

/* Guesses that callers will look like a login of the zygote's user. */
static void eager_look_up(Job *job) {
    EagerStart *start = CONTAINER_OF(job, EagerStart, job);
    Profile *wish = &start->wish;
    _cleanup_(caller_done) Caller self = CALLER_INIT;
    Identity caller = {};

    int r = caller_from_self(&self, &start->error);
    if (r >= 0)
        r = account_resolve(&self.identity, &(Sandbox){ .user = start->definition->user }, &caller,
                            &start->error);
    if (r >= 0)
        r = account_resolve(&caller, &start->definition->sandbox, &wish->identity, &start->error);
    /* The definition's User= names the user of the program, whom root may launch. */
    wish->owner = start->definition->sandbox.user ? self.identity.uid : caller.uid;
    record_done(identity_fields, &caller);
    if (r >= 0 && (strv_extend(&wish->environment, environ) < 0 ||
                   account_fill_environment(wish->identity.uid, &wish->environment) < 0))
        r = error_set_oom(&start->error);
    if (r >= 0)
        r = target_resolve(&start->target, STRV(start->definition->executable), NULL, "/", &start->error);
    if (r >= 0 && start->target.obstacle)
        r = error_set(&start->error, ENOEXEC, "%s", start->target.obstacle);
    start->result = r;
}

static bool has_apps(const Configuration *configuration) {
    _cleanup_strv_ char **names = NULL;
    (void)lookup_names(configuration_folders(configuration)->config, ".app", &names, NULL);
    return strv_length(names) > 0;
}

static int start_zygotes(EagerStart *start, Error *error) {
    const Configuration *configuration = zygote_set_configuration(start->set);
    const Definition *definition = start->definition;
    _cleanup_free_ char *storage = NULL;

    Profile own = start->wish;
    own.context = start->keeper->context;
    own.context.umask = 022;
    own.effective = own.context;
    own.program = start->target.program;
    own.abi = start->target.abi;
    own.cwd = start->target.cwd;
    own.enclosure = enclosure_of(&definition->sandbox);
    if (isolation_add_storage(&own.enclosure.isolation, configuration, &storage) < 0)
        return error_set_oom(error);

    bool may_share = start->keeper->is_privileged && own.owner == 0;
    bool only_shares = may_share && definition_serves_many(definition);
    /* Such launches are executed. */
    bool is_useless = own.enclosure.capabilities != 0 && own.identity.uid != 0;
    int r = only_shares || is_useless || !zygote_set_lacks(start->set, definition, false)
                ? 0
                : zygote_set_start(start->set, definition, &own, error);
    if (r < 0 || !may_share || !zygote_set_lacks(start->set, definition, true) ||
        (!only_shares && !has_apps(configuration)))
        return r;

    const Profile shared = profile_for_sharing(&own, &start->keeper->context);
    return zygote_set_start(start->set, definition, &shared, error);
}

static void eager_begin(Job *job) {
    EagerStart *start = CONTAINER_OF(job, EagerStart, job);
    Definition *definition = start->definition;
    Profile *wish = &start->wish;

    int r = start->result < 0 ? start->result : start_zygotes(start, &start->error);
    /* A definition may be shipped for a program that is not installed. */
    if (r < 0)
        log_entry(r == -ENOENT ? LOG_INFO : LOG_WARNING, MESSAGE_ZYGOTE_FAILED, NULL,
                  "Zygote %s is not started: %s", definition->name, start->error.message);

    definition_unref(definition);
    record_done(target_fields, &start->target);
    record_done(profile_fields, wish);
    free(start);
}

void eager_zygotes_start(ZygoteSet *set, const Definitions *definitions, const KeeperInfo *keeper,
                         Worker *lookups) {
    for (size_t i = 0; i < definitions->n_items; i++) {
        Definition *definition = definitions->items[i];
        if (!definition->eager ||
            (!zygote_set_lacks(set, definition, false) && !zygote_set_lacks(set, definition, true)))
            continue;

        EagerStart *start = malloc(sizeof(*start));
        if (!start) {
            log_warning("Zygote %s is not started: out of memory", definition->name);
            continue;
        }
        *start = (EagerStart){ { eager_look_up, eager_begin }, set, keeper, definition_ref(definition) };
        worker_submit(lookups, &start->job);
    }
}

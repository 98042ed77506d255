#include "launch/zygotes/eager.h"

#include <unistd.h>

#include "base/log.h"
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

    int r = caller_from_self(&self, &start->error);
    if (r >= 0)
        r = account_resolve(&self.identity, &(Sandbox){ .user = start->definition->user }, &wish->identity,
                            &start->error);
    if (r >= 0 && (strv_extend(&wish->environment, environ) < 0 ||
                   account_fill_environment(wish->identity.uid, &wish->environment) < 0))
        r = error_set_oom(&start->error);
    if (r >= 0)
        r = target_resolve(&start->target, STRV(start->definition->executable), NULL, "/", &start->error);
    if (r >= 0 && start->target.obstacle)
        r = error_set(&start->error, ENOEXEC, "%s", start->target.obstacle);
    start->result = r;
}

static void eager_begin(Job *job) {
    EagerStart *start = CONTAINER_OF(job, EagerStart, job);
    Definition *definition = start->definition;
    Profile *wish = &start->wish;

    /* A definition may be shipped for a program that is not installed. */
    if (start->result < 0)
        log_entry(start->result == -ENOENT ? LOG_INFO : LOG_WARNING, MESSAGE_ZYGOTE_FAILED, NULL,
                  "Zygote %s is not started: %s", definition->name, start->error.message);
    else if (zygote_set_lacks(start->set, definition)) {
        wish->owner = wish->identity.uid;
        wish->guarded = wish->owner == 0;
        wish->context = start->keeper->context;
        wish->context.umask = 022;
        wish->effective = wish->context;
        wish->program = TAKE_PTR(start->target.program);
        wish->abi = TAKE_PTR(start->target.abi);
        wish->cwd = TAKE_PTR(start->target.cwd);
        Profile profile =
            start->keeper->is_privileged && wish->owner == 0
                ? profile_with_privilege(wish, &start->keeper->identity, &start->keeper->context)
                : *wish;
        if (zygote_set_start(start->set, definition, &profile) < 0)
            log_warning("Zygote %s is not started: out of memory", definition->name);
    }

    definition_unref(definition);
    record_done(target_fields, &start->target);
    record_done(profile_fields, wish);
    free(start);
}

void eager_zygotes_start(ZygoteSet *set, const Definitions *definitions, const KeeperInfo *keeper,
                         Worker *lookups) {
    for (size_t i = 0; i < definitions->n_items; i++) {
        Definition *definition = definitions->items[i];
        if (!definition->eager || !zygote_set_lacks(set, definition))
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

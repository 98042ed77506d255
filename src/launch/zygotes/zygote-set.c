#include "launch/zygotes/zygote-set.h"

#include "base/clock.h"

/* A launch that can go by exec does not push out a zygote that was used more recently than this. */
#define KEEP_USEC (60 * USEC_PER_SEC)

struct ZygoteSet {
    ZygoteOwner owner;
    Keeper *keeper;
    Tally *tally;
};

static const Definitions *definitions_of(const ZygoteSet *set) {
    return configuration_definitions(set->owner.configuration);
}

static bool is_sibling(const Zygote *zygote, const Claim *claim) {
    const Definition *definition = zygote_definition(zygote);
    return zygote_state(zygote) != ZYGOTE_STATE_RETIRED &&
           zygote_profile(zygote)->owner == claim->profile->owner &&
           streq(definition->name, claim->definition->name) &&
           (!claim->definition->derived || definition_same_zygote(definition, claim->definition));
}

/* `why` tells how the most recent sibling differs. */
static Zygote *find(const ZygoteSet *set, const Claim *claim, Error *why) {
    Zygote *best = NULL;

    ZYGOTE_FOREACH(zygote, &set->owner) {
        if (!is_sibling(zygote, claim) || !profile_fits(zygote_profile(zygote), zygote_traits(zygote),
                                                        zygote_definition(zygote), claim->profile, why))
            continue;
        if (zygote_state(zygote) == ZYGOTE_STATE_READY)
            return zygote;
        if (!best || zygote_state(best) == ZYGOTE_STATE_FAILED)
            best = zygote;
    }
    return best;
}

/* Towards ZygotesMax=. */
static bool counts_for(const Zygote *zygote, uid_t owner) {
    return zygote_state(zygote) != ZYGOTE_STATE_RETIRED && zygote_profile(zygote)->owner == owner;
}

static int make_room(const ZygoteSet *set, const Claim *claim, Error *error) {
    Zygote *oldest = NULL;
    unsigned n_zygotes = 0;

    ZYGOTE_FOREACH(zygote, &set->owner) {
        if (!counts_for(zygote, claim->profile->owner))
            continue;
        n_zygotes++;
        if (zygote_state(zygote) != ZYGOTE_STATE_STARTING && !zygote_is_awaited(zygote) &&
            (!oldest || zygote_last_used(zygote) < zygote_last_used(oldest)))
            oldest = zygote;
    }
    if (n_zygotes < configuration_settings(set->owner.configuration)->zygotes_max)
        return 0;

    if (!oldest || (!claim->patient && zygote_last_used(oldest) + KEEP_USEC > clock_now()))
        return error_set(
            error, EDQUOT,
            "no zygote fits, and this user's %u zygotes are all in use; see ZygotesMax= in zygoted.conf",
            n_zygotes);
    zygote_retire(oldest, false, "its user has too many zygotes");
    return 0;
}

static int create(ZygoteSet *set, const Claim *claim, Zygote **ret, Error *error) {
    Traits traits = {};
    bool one_is_starting = false;
    int r = 0;

    /* Its preload will most likely look at the same things as its siblings' did. */
    ZYGOTE_FOREACH(zygote, &set->owner)
        if (r >= 0 && is_sibling(zygote, claim)) {
            one_is_starting |= zygote_state(zygote) == ZYGOTE_STATE_STARTING;
            /* What one user's zygote reports must not steer another's. */
            if (zygote_profile(zygote)->shared ||
                (!claim->profile->shared &&
                 profile_uid(zygote_profile(zygote)) == profile_uid(claim->profile)))
                r = traits_merge(&traits, zygote_traits(zygote));
        }

    if (r >= 0 && one_is_starting && !claim->patient)
        r = error_set(error, EAGAIN, "zygote \"%s\" is still loading, and for a caller with other settings",
                      claim->definition->name);
    else if (r >= 0 && (r = make_room(set, claim, error)) >= 0)
        r = zygote_new(&set->owner, claim->definition, claim->profile, &traits, 0, ret);
    record_done(traits_fields, &traits);
    return r == -ENOMEM ? error_set_oom(error) : r;
}

/* What the shared zygotes of this definition and its ancestors have looked at. */
static int collect_traits(const ZygoteSet *set, const Claim *claim, Traits *traits) {
    for (const Definition *each = claim->definition; each; each = each->parent_definition)
        ZYGOTE_FOREACH(zygote, &set->owner)
            if (zygote_profile(zygote)->shared &&
                is_sibling(zygote, &(Claim){ .definition = each, .profile = claim->profile }) &&
                traits_merge(traits, zygote_traits(zygote)) < 0)
                return -ENOMEM;
    return 0;
}

static int check_sharing(const ZygoteSet *set, Claim *claim, Error *error) {
    Traits traits = {};
    Error why;

    if (!claim->profile->shared)
        return 0;
    int r = collect_traits(set, claim, &traits) < 0 ? error_set_oom(error) : 0;
    bool needs_own = r >= 0 && profile_needs_own_user(claim->profile, claim->definition, &traits, &why);
    record_done(traits_fields, &traits);

    if (needs_own && !claim->fallback)
        return error_set(error, ENOTSUP, "zygote \"%s\" serves many users, and %s", claim->definition->name,
                         why.message);
    if (needs_own)
        claim->profile = TAKE_PTR(claim->fallback);
    return r;
}

/* Whether the files still give its launches the sandbox that this version of the definition gave them. */
static bool has_current_enclosure(const Definition *definition, const Definitions *definitions) {
    const Definition *now = definitions_find(definitions, definition->name);
    if (!now || now == definition)
        return true;

    const Enclosure first = enclosure_of(&definition->sandbox), second = enclosure_of(&now->sandbox);
    return enclosure_equal(&first, &second);
}

static int place(ZygoteSet *set, Claim *claim, Error *error) {
    Error difference = {};

    /* The files may have been read again while the claim waited. */
    if (!definitions_uphold(definitions_of(set), claim->definition) ||
        !has_current_enclosure(claim->definition, definitions_of(set)))
        return error_set(error, ESTALE, "the definition \"%s\" has just changed", claim->definition->name);

    int r = check_sharing(set, claim, error);
    if (r < 0)
        return r;

    Zygote *zygote = find(set, claim, &difference);
    if (zygote)
        return zygote_take_claim(zygote, claim, NULL, error);

    r = create(set, claim, &zygote, error);
    return r < 0 ? r
                 : zygote_take_claim(zygote, claim, difference.message[0] ? difference.message : NULL, error);
}

void zygote_set_submit(ZygoteSet *set, Claim *claim) {
    Error error;
    int r;

    claim_withdraw(claim);
    claim->zygote = NULL;
    if (!keeper_is_ready(set->keeper))
        claim_deny_for_keeper(claim);
    else if (!claim->definition)
        pools_enqueue(keeper_pools(set->keeper), claim);
    else if ((r = place(set, claim, &error)) < 0)
        claim_deny(claim, r, &error);
}

static void on_submit(ZygoteOwner *owner, Claim *claim) {
    zygote_set_submit(CONTAINER_OF(owner, ZygoteSet, owner), claim);
}

ZygoteSet *zygote_set_new(ProcessTable *table, const Configuration *configuration, Keeper *keeper,
                          const Hashmap *without_spares) {
    ZygoteSet *set = malloc(sizeof(*set));
    if (!set)
        return NULL;
    *set = (ZygoteSet){ { table, configuration, keeper_info(keeper), without_spares, on_submit },
                        keeper,
                        tally_new() };
    return set->tally ? set : zygote_set_free(set);
}

ZygoteSet *zygote_set_free(ZygoteSet *set) {
    if (!set)
        return NULL;

    for (Zygote *zygote; (zygote = zygote_next(&set->owner, NULL));)
        zygote_free(zygote);
    suspicion_done(&set->owner.suspicion);
    tally_free(set->tally);
    free(set);
    return NULL;
}

bool zygote_set_lacks(const ZygoteSet *set, const Definition *definition, bool shared) {
    if (definition->unusable || definitions_find(definitions_of(set), definition->name) != definition ||
        suspicion_withholds(&set->owner.suspicion, definition->name))
        return false;
    ZYGOTE_FOREACH(zygote, &set->owner)
        if (zygote_definition(zygote) == definition && zygote_state(zygote) != ZYGOTE_STATE_RETIRED &&
            zygote_profile(zygote)->shared == shared)
            return false;
    return true;
}

int zygote_set_start(ZygoteSet *set, const Definition *definition, const Profile *wish, Error *error) {
    unsigned n_zygotes = 0;

    ZYGOTE_FOREACH(zygote, &set->owner)
        n_zygotes += counts_for(zygote, wish->owner);
    if (n_zygotes >= configuration_settings(set->owner.configuration)->zygotes_max)
        return error_set(error, EDQUOT, "uid %u has %u zygotes already; see ZygotesMax= in zygoted.conf",
                         wish->owner, n_zygotes);
    return zygote_new(&set->owner, definition, wish, NULL, 0, &(Zygote *){ NULL }) < 0 ? error_set_oom(error)
                                                                                       : 0;
}

/* A shared zygote has no sandbox. Another would go on being replaced with the one that it has. */
static bool has_current_sandbox(const Zygote *zygote, const Definitions *definitions) {
    return zygote_profile(zygote)->shared || (zygote_has_current_filter(zygote) &&
                                              has_current_enclosure(zygote_definition(zygote), definitions));
}

void zygote_set_update(ZygoteSet *set) {
    const Definitions *definitions = definitions_of(set);

    tally_prune(set->tally, definitions);
    ZYGOTE_FOREACH(zygote, &set->owner) {
        const Definition *definition = zygote_definition(zygote);
        if (zygote_state(zygote) == ZYGOTE_STATE_RETIRED)
            continue;

        if (zygote_state(zygote) == ZYGOTE_STATE_FAILED || !definitions_uphold(definitions, definition))
            zygote_retire(zygote, false, "its definition has changed");
        else if (!has_current_sandbox(zygote, definitions))
            zygote_retire(zygote, false, "its sandbox has changed");
        else if (!definition->derived)
            zygote_update_definition(zygote, definitions_find(definitions, definition->name));
    }
}

void zygote_set_note_program(ZygoteSet *set, const Profile *program) {
    suspicion_note_program(&set->owner.suspicion, program, set->owner.table);
    ZYGOTE_FOREACH(zygote, &set->owner)
        zygote_note_program(zygote, program);
}

void zygote_set_retire_all(ZygoteSet *set, const char *reason) {
    ZYGOTE_FOREACH(zygote, &set->owner)
        zygote_retire(zygote, false, "%s", reason);
}

void zygote_set_retire_child(ZygoteSet *set, const char *name) {
    ZYGOTE_FOREACH(zygote, &set->owner) {
        const Definition *definition = zygote_definition(zygote);
        if (definition->derived && streq(strchr(definition->name, ':') + 1, name))
            zygote_retire(zygote, false, "it is no longer asked for");
    }
}

void zygote_set_shed(ZygoteSet *set) {
    pools_drain(keeper_pools(set->keeper));
    ZYGOTE_FOREACH(zygote, &set->owner) {
        pools_drain(zygote_pools(zygote));
        if (zygote_state(zygote) == ZYGOTE_STATE_READY && zygote_count_children(zygote) == 0)
            zygote_retire(zygote, false, "memory is short");
    }
}

void zygote_set_resize_pools(ZygoteSet *set, uid_t owner) {
    pools_resize(keeper_pools(set->keeper), owner);
    ZYGOTE_FOREACH(zygote, &set->owner)
        pools_resize(zygote_pools(zygote), owner);
}

void zygote_set_stop(ZygoteSet *set, const char *name, bool replace) {
    const Zygote *last = NULL;

    if (replace)
        suspicion_release(&set->owner.suspicion, name);
    /* Their successors are appended. */
    ZYGOTE_FOREACH(zygote, &set->owner)
        last = zygote;
    ZYGOTE_FOREACH(zygote, &set->owner) {
        if (streq(zygote_definition(zygote)->name, name) && replace)
            zygote_restart(zygote);
        else if (streq(zygote_definition(zygote)->name, name))
            zygote_retire(zygote, false, "it was stopped");
        if (zygote == last)
            break;
    }
}

const Configuration *zygote_set_configuration(const ZygoteSet *set) {
    return set->owner.configuration;
}

Tally *zygote_set_tally(const ZygoteSet *set) {
    return set->tally;
}

static ZygoteInfo describe_definition(const ZygoteSet *set, const Definition *definition,
                                      const uid_t *owner) {
    return (ZygoteInfo){
        .definition = definition,
        .state = definition->unusable ? "bad" : "inactive",
        .error = definition->problem,
        .counts = tally_sum(set->tally, definition->name, owner),
    };
}

static ZygoteInfo describe(const ZygoteSet *set, const Zygote *zygote, const uid_t *owner) {
    static const char *const states[] = {
        [ZYGOTE_STATE_DELAYED] = "starting", [ZYGOTE_STATE_STARTING] = "starting",
        [ZYGOTE_STATE_READY] = "ready",      [ZYGOTE_STATE_RETIRED] = "retired",
        [ZYGOTE_STATE_FAILED] = "failed",
    };
    ZygoteInfo info = describe_definition(set, zygote_definition(zygote), owner);
    const Process *process = zygote_process(zygote);

    info.state = states[zygote_state(zygote)];
    info.error = *zygote_problem(zygote) && zygote_state(zygote) >= ZYGOTE_STATE_READY
                     ? zygote_problem(zygote)
                     : info.error;
    info.has_owner = true;
    info.owner = profile_uid(zygote_profile(zygote));
    info.pid = process ? process_pid(process) : 0;
    info.n_spares = pools_count_ready(zygote_pools(zygote));
    info.n_children = zygote_count_children(zygote);
    info.n_forked = zygote_count_forked(zygote);
    return info;
}

int zygote_set_list(const ZygoteSet *set, const uid_t *owner, ZygoteVisitor visit, void *userdata) {
    const Definitions *definitions = definitions_of(set);
    _cleanup_free_ bool *shown = calloc(definitions->n_items + 1, sizeof(bool));
    int r = shown ? 0 : -ENOMEM;

    ZYGOTE_FOREACH(zygote, &set->owner) {
        if (r < 0 || (owner && zygote_profile(zygote)->owner != *owner) ||
            (zygote_state(zygote) == ZYGOTE_STATE_RETIRED && zygote_count_children(zygote) == 0))
            continue;
        for (size_t i = 0; i < definitions->n_items; i++)
            shown[i] |= definitions->items[i] == zygote_definition(zygote);
        ZygoteInfo info = describe(set, zygote, owner);
        r = visit(&info, userdata);
    }

    for (size_t i = 0; r >= 0 && i < definitions->n_items; i++)
        if (!shown[i]) {
            ZygoteInfo info = describe_definition(set, definitions->items[i], owner);
            r = visit(&info, userdata);
        }
    return r;
}

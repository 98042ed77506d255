#include "launch/zygotes/suspicion.h"

#include "base/strv.h"

typedef struct User {
    List link;
    uid_t uid;
    Enclosure enclosure;
    bool has_several;
} User;

static void user_free(User *user) {
    list_remove(&user->link);
    record_done(enclosure_fields, &user->enclosure);
    free(user);
}

void suspicion_done(Suspicion *suspicion) {
    LIST_FOREACH(User, user, &suspicion->users, link)
        user_free(user);
    hashmap_done(&suspicion->by_uid);
    strv_free(suspicion->withheld);
}

/* Each isolated process has a new uid, so for each user that comes, two are looked at. */
static void prune(Suspicion *suspicion, const ProcessTable *table) {
    for (int i = 0; i < 2 && !list_is_empty(&suspicion->users); i++) {
        User *user = LIST_FIRST(&suspicion->users, User, link);
        if (process_table_has_program_of(table, user->uid))
            list_append(&suspicion->users, &user->link);
        else
            user_free(hashmap_remove(&suspicion->by_uid, user->uid));
    }
}

void suspicion_note_program(Suspicion *suspicion, const Profile *program, const ProcessTable *table) {
    if (enclosure_equal(&program->enclosure, &(Enclosure){}))
        return;

    User *user = hashmap_get(&suspicion->by_uid, program->identity.uid);
    if (user) {
        user->has_several |= !enclosure_equal(&user->enclosure, &program->enclosure);
        return;
    }
    prune(suspicion, table);
    if (!(user = calloc(1, sizeof(*user))) ||
        hashmap_put(&suspicion->by_uid, program->identity.uid, user) < 0) {
        free(user);
        suspicion->has_failed = true;
        return;
    }
    list_append(&suspicion->users, &user->link);
    user->uid = program->identity.uid;
    user->has_several = record_copy(enclosure_fields, &program->enclosure, &user->enclosure) < 0;
}

bool suspicion_arises(const Profile *zygote, uid_t uid, const Enclosure *program, Policies *policies) {
    return !zygote->shared && zygote->identity.uid == uid &&
           !enclosure_is_within(&zygote->enclosure, program, policies);
}

bool suspicion_covers(Suspicion *suspicion, const Profile *zygote, const ProcessTable *table,
                      Policies *policies) {
    uid_t uid = zygote->identity.uid;
    const User *user = hashmap_get(&suspicion->by_uid, uid);

    if (zygote->shared)
        return false;
    if (!process_table_has_program_of(table, uid)) {
        if (user)
            user_free(hashmap_remove(&suspicion->by_uid, uid));
        return false;
    }
    return suspicion->has_failed || suspicion_arises(zygote, uid, &(Enclosure){}, policies) ||
           (user && (user->has_several || suspicion_arises(zygote, uid, &user->enclosure, policies)));
}

void suspicion_withhold(Suspicion *suspicion, const char *name) {
    suspicion->has_failed |= strv_add_unique(&suspicion->withheld, name) < 0;
}

bool suspicion_withholds(const Suspicion *suspicion, const char *name) {
    return suspicion->has_failed || strv_contains(suspicion->withheld, name);
}

void suspicion_release(Suspicion *suspicion, const char *name) {
    size_t n_names = strv_length(suspicion->withheld);

    for (size_t i = 0; i < n_names; i++)
        if (streq(suspicion->withheld[i], name)) {
            free(suspicion->withheld[i]);
            suspicion->withheld[i] = suspicion->withheld[n_names - 1];
            suspicion->withheld[n_names - 1] = NULL;
            return;
        }
}

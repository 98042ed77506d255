/* zygoted's connection to the keeper. Without it nothing can be forked, and when it breaks no exit will be
 * reported, so every process is given up. The next launch connects again. */
#pragma once

#include "launch/zygotes/pool.h"

typedef struct Keeper Keeper;

typedef struct KeeperHandler {
    /* Returns a socket that is connected to the keeper. */
    int (*connect)(void *userdata, Error *error);
    /* The keeper has answered. The first time, the programs of an earlier zygoted have been taken over. */
    void (*ready)(void *userdata, bool is_first);
    /* The connection has broken, and all processes are about to be ended as lost. */
    void (*ending)(void *userdata);
    /* That is done, and keeper_connect() works again. */
    void (*ended)(void *userdata);
} KeeperHandler;

/* What was found out about the keeper when it last answered. */
typedef struct KeeperInfo {
    pid_t pid;
    View view;
    char *cgroup; /* the lowest that all programs are in or below; NULL without a v2 tree */
    Identity identity;
    Context context; /* its limits and scheduling: what a program gets that has no caller */
    bool is_privileged, can_raise_limits;
    bool lacks_seccomp;
    bool sets_login_uid; /* the kernel lets a process set its own only once */
} KeeperInfo;

Keeper *keeper_new(ProcessTable *table, const Settings *settings, const Hashmap *without_spares,
                   const KeeperHandler *handler, void *userdata);
Keeper *keeper_free(Keeper *keeper);

/* Connects if there is no connection. Returns 1 once the keeper has answered, and 0 until then. */
int keeper_connect(Keeper *keeper, Error *error);
bool keeper_is_ready(const Keeper *keeper);
const KeeperInfo *keeper_info(const Keeper *keeper);

/* Its spares execute programs and zygotes. */
Pools *keeper_pools(const Keeper *keeper);

/* For a zygoted that stops: hands the programs' deadlines to the keeper. */
void keeper_leave(Keeper *keeper);

/* To be called when the settings have changed. */
void keeper_apply_settings(Keeper *keeper);

/* Translates a wire request into a launch request. It decides nothing about what the peer may do:
 * whatever confines or frees the program becomes a sandbox key, which the launcher then judges. */
#pragma once

#include "launch/launcher.h"
#include "wire/flags.h"

/* What a translation consults besides the request. All of it is borrowed. */
typedef struct WireTranslator {
    Launcher *launcher;
    const Settings *settings;
    char *const *config_folders; /* for seinfo.map */
    const char *state_folder;
} WireTranslator;

/* On a child zygote's socket, `origin` is the request that started it, whose settings the flags override;
 * else NULL. For an app, the command holds only what is to follow its Exec=. */
int wire_translate(const WireTranslator *translator, const WireRequest *wire, const Caller *caller,
                   const LaunchRequest *origin, LaunchRequest **ret, Error *error);

/* Turns a spare, of the keeper or of a parent zygote, into a zygote. It keeps no state. */
#pragma once

#include "launch/zygotes/profile.h"
#include "launch/zygotes/spare.h"

/* It borrows everything. */
typedef struct ZygoteRecipe {
    const Definition *definition;
    const Profile *profile;
    const char *libexec_folder;
    char *const *fork_aware;
    const Filter *filter; /* NULL for a shared zygote */
    bool filter_by_prctl;
} ZygoteRecipe;

/* Fails for a zygote that cannot be started. */
int zygote_recipe_check(const ZygoteRecipe *recipe, Error *error);

/* Returns the file that takes what a zygote prints while it loads. */
int zygote_open_output(void);

/* `control_fd` is the zygote's end of its control socket. See spare_send_plan(). */
int zygote_send_plan(const ZygoteRecipe *recipe, Spare *spare, int control_fd, int output_fd,
                     const SpareHandler *handler, void *userdata);

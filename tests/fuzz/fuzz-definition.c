/* The input is two definitions and a drop-in, then a second version of each definition. */
#include "config/definition.h"
#include "fuzz.h"

static void check_set(const Definitions *set, const Definitions *previous) {
    for (size_t i = 0; i < set->n_items; i++) {
        const Definition *now = set->items[i], *before = definitions_find(previous, now->name);

        REQUIRE(!now->unusable || now->problem);
        REQUIRE(!now->sandbox_lost || now->unusable);
        REQUIRE(!now->problem || startswith(now->problem, fuzz_folders()[0]));
        if (now->problem && before && !before->unusable)
            REQUIRE(definition_same_zygote(now, before) &&
                    fuzz_same_record(sandbox_fields, &now->sandbox, &before->sandbox));
        if (now->unusable)
            continue;

        REQUIRE(now->runtime && now->executable);
        REQUIRE(now->spares <= 64 && now->idle_timeout_usec > 0 && now->max_age_usec > 0);
        REQUIRE(!now->parent == !now->parent_definition);
        for (const Definition *parent = now->parent_definition; parent; parent = parent->parent_definition)
            REQUIRE(!parent->unusable && !streq(parent->name, now->name));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(definitions_done) Definitions first = {}, second = {};

    STRV_FOREACH(name, STRV("a.zygote", "b.zygote", "a.zygote.d/x.conf"))
        fuzz_write_part(*name, &data, &size);
    REQUIRE(definitions_load(fuzz_folders(), NULL, &first) == 0);
    check_set(&first, NULL);
    if (size == 0)
        return 0;

    STRV_FOREACH(name, STRV("a.zygote", "b.zygote"))
        fuzz_write_part(*name, &data, &size);
    REQUIRE(definitions_load(fuzz_folders(), &first, &second) == 0);
    check_set(&second, &first);
    return 0;
}
